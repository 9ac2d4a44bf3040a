//! Puts a matrix on the ports of a switch.

use std::collections::HashSet;

use optiq_config::text::quote;
use optiq_control::Circuit;

use super::entries::{Labels, Matrix};
use crate::table::whole_number;

/// The port of each row and column.
#[derive(Debug)]
pub struct Placement {
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    pub warnings: Vec<String>,
}

impl Placement {
    /// A label is a port's name or else its number. `names` has one for each port, which is its
    /// number if the configuration gives it none. An error or a warning follows the file's name.
    pub fn new(matrix: &Matrix, names: &[&str]) -> Result<Self, String> {
        let in_order = || (0..matrix.demand.ports()).collect::<Vec<_>>();
        let mut placement = Self {
            inputs: in_order(),
            outputs: in_order(),
            warnings: Vec::new(),
        };
        if let Some(labels) = &matrix.labels {
            placement.follow(labels, names)?;
        }
        let ports = placement.inputs.iter().chain(&placement.outputs);
        let used = ports.collect::<HashSet<_>>().len();
        let sizes = format!("has {used} ports and the switch has {}", names.len());
        if used > names.len() {
            return Err(format!("{sizes}; give the switch {used}"));
        } else if used < names.len() {
            placement
                .warnings
                .push(format!("{sizes}; the others stay idle"));
        }
        Ok(placement)
    }

    pub fn circuit(&self, entry: Circuit) -> Circuit {
        Circuit::between(
            self.inputs[entry.input.index()],
            self.outputs[entry.output.index()],
        )
    }

    fn follow(&mut self, labels: &Labels, names: &[&str]) -> Result<(), String> {
        let all = || labels.inputs.iter().chain(&labels.outputs);
        let number = |label: &str| Some(whole_number(label, b',').ok()? as usize);
        let is_unnamed = (0..)
            .zip(names)
            .all(|(port, name)| number(name) == Some(port));
        let named = |label: &str| names.iter().position(|&name| name == label);
        // Labels from 1 to the number of ports can only be counted from 1.
        let numbers: Option<HashSet<usize>> = all().map(|label| number(label)).collect();
        let is_from_one = numbers == Some((1..=names.len()).collect())
            && (is_unnamed || all().all(|label| named(label).is_none()));
        let port = |label: &String| match number(label) {
            Some(number) if is_from_one => Some(number - 1),
            number => named(label).or(number.filter(|&number| number < names.len())),
        };
        if is_unnamed && all().all(|label| port(label).is_none()) {
            self.follow_order(labels);
            return Ok(());
        }
        let place = |labels: &[String]| {
            let mut taken = HashSet::new();
            let ports = labels.iter().map(|label| match port(label) {
                Some(port) if taken.insert(port) => Ok(port),
                Some(_) => Err(format!("has the label {} twice; give each port one row and one column", quote(label))),
                None => Err(format!(
                    "has the label {}, which is no port of the switch; use the ports' names, such as {}, or their numbers from 0 to {}",
                    quote(label),
                    quote(names[0]),
                    names.len() - 1
                )),
            });
            ports.collect::<Result<Vec<_>, _>>()
        };
        (self.inputs, self.outputs) = (place(&labels.inputs)?, place(&labels.outputs)?);
        Ok(())
    }

    /// A label that a row and a column share is still one port.
    fn follow_order(&mut self, Labels { inputs, outputs }: &Labels) {
        if inputs != outputs && outputs.iter().any(|label| inputs.contains(label)) {
            let mut unused = inputs.len()..;
            let port = |label| {
                inputs
                    .iter()
                    .position(|input| input == label)
                    .or_else(|| unused.next())
            };
            self.outputs = outputs.iter().filter_map(port).collect();
        }
        self.warnings.push(format!(
            "has labels and the switch's ports have no names, so they are taken in order, with {} as \
             port 0; give each [[port]] its `name` to choose",
            quote(&inputs[0])
        ));
    }
}
