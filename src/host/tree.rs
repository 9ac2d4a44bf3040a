//! Reading /sys and /proc under a root. What cannot be read counts as absent.

use std::fs;
use std::path::PathBuf;
use std::str::FromStr;

use rustix::thread::CapabilitySet;

pub struct Tree(PathBuf);

impl Tree {
    pub fn at(root: impl Into<PathBuf>) -> Self {
        Self(root.into())
    }

    pub fn has(&self, path: &str) -> bool {
        self.0.join(path).exists()
    }

    pub fn text(&self, path: &str) -> Option<String> {
        Some(fs::read_to_string(self.0.join(path)).ok()?.trim().into())
    }

    pub fn number<T: FromStr>(&self, path: &str) -> Option<T> {
        self.text(path)?.parse().ok()
    }

    /// The first word after `label`, in a file with a label on each line.
    pub fn field(&self, path: &str, label: &str) -> Option<String> {
        let text = self.text(path)?;
        let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
        Some(rest.split_whitespace().next()?.into())
    }

    /// The last part of a link's target.
    pub fn link(&self, path: &str) -> Option<String> {
        let target = fs::read_link(self.0.join(path)).ok()?;
        Some(target.file_name()?.to_str()?.into())
    }

    /// The names in a directory, sorted.
    pub fn names(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.0.join(path)).into_iter().flatten();
        let name = |entry: fs::DirEntry| entry.file_name().into_string().ok();
        let mut names: Vec<_> = entries.flatten().filter_map(name).collect();
        names.sort_unstable();
        names
    }

    /// Those that this process has in effect.
    pub fn capabilities(&self) -> Option<CapabilitySet> {
        let bits = u64::from_str_radix(&self.field("proc/self/status", "CapEff:")?, 16);
        bits.ok().map(CapabilitySet::from_bits_retain)
    }

    /// A device's NUMA node. The kernel writes -1 for none.
    pub fn node_of(&self, device: &str) -> Option<usize> {
        self.number(&format!("{device}/numa_node"))
    }
}
