//! Reads typed values out of a table, and words the errors.

use std::fmt::Display;

use crate::document::{Node, Value};
use crate::error::{ConfigError, Result};
use crate::text::{nearest, quote};
use crate::values::Parser;

/// What a table may hold.
pub(crate) struct Schema {
    /// `[name]`, or `[[name]]` if there can be several.
    pub heading: &'static str,
    pub keys: &'static [&'static str],
}

impl Schema {
    pub fn name(&self) -> &'static str {
        self.heading.trim_matches(['[', ']'])
    }
}

/// A table that has no unknown keys.
pub(crate) struct Table<'a> {
    heading: &'a str,
    line: Option<usize>,
    fields: &'a [(String, Node)],
    /// All tables of the file, to say where a misplaced key belongs.
    schemas: &'a [Schema],
}

impl<'a> Table<'a> {
    pub fn top(document: &'a Node, schemas: &'a [Schema]) -> Result<Self> {
        let names: Vec<_> = schemas.iter().map(Schema::name).collect();
        Self::open("the top of the file", &names, Some(document), schemas)
    }

    /// The table `[name]`, which is empty if it is absent.
    pub fn table(&self, schema: &Schema) -> Result<Self> {
        let node = self.node(schema.name());
        Self::open(schema.heading, schema.keys, node, self.schemas)
    }

    /// The tables `[[name]]`.
    pub fn tables(&self, schema: &Schema) -> Result<Vec<Self>> {
        let (name, heading) = (schema.name(), schema.heading);
        let open = |item| Self::open(heading, schema.keys, Some(item), self.schemas);
        match self.node(name).map(|node| &node.value) {
            None => Ok(Vec::new()),
            Some(Value::List(items)) => items.iter().map(open).collect(),
            Some(_) => Err(self.error(name, format!("write each as a {heading} table"))),
        }
    }

    fn open(
        heading: &'a str,
        known: &[&str],
        node: Option<&'a Node>,
        schemas: &'a [Schema],
    ) -> Result<Self> {
        let line = node.and_then(|node| node.line);
        let fields = match node.map(|node| &node.value) {
            None => &[][..],
            Some(Value::Table(fields)) => fields,
            Some(_) => {
                let message = format!("write {heading} as a table, with its keys under it");
                return Err(ConfigError::at(line, message));
            }
        };
        let unknown = fields.iter().filter(|(key, _)| !known.contains(&&key[..]));
        if let Some((key, node)) = unknown.min_by_key(|(_, node)| node.line) {
            let cure = match schemas.iter().find(|home| home.keys.contains(&&key[..])) {
                // `[[ports]]` is a misspelt heading, not the port count.
                Some(home) if key != "ports" || matches!(node.value, Value::Scalar(_)) => {
                    format!("it belongs under {}. ", home.heading)
                }
                _ => String::new(),
            };
            let message = format!(
                "unknown key {} in {heading}: {cure}did you mean `{}`?",
                quote(key),
                nearest(key, known.iter().copied()).unwrap_or_default(),
            );
            return Err(ConfigError::at(node.line, message));
        }
        Ok(Self {
            heading,
            line,
            fields,
            schemas,
        })
    }

    pub fn node(&self, key: &str) -> Option<&'a Node> {
        self.fields.iter().find(|f| f.0 == key).map(|f| &f.1)
    }

    pub fn error(&self, key: &str, message: impl Display) -> ConfigError {
        let line = self.node(key).map_or(self.line, |node| node.line);
        ConfigError::at(line, format!("{key}: {message}"))
    }

    pub fn optional<T>(&self, key: &str, parse: impl Parser<T>) -> Result<Option<T>> {
        let value = self.node(key).map(|node| self.scalar(key, node, &parse));
        value.transpose()
    }

    /// `default` is written as in the file.
    pub fn default<T>(&self, key: &str, default: &str, parse: impl Parser<T>) -> Result<T> {
        match self.node(key) {
            Some(node) => self.scalar(key, node, &parse),
            None => parse(default).map_err(|why| self.error(key, why)),
        }
    }

    pub fn required<T>(&self, key: &str, parse: impl Parser<T>) -> Result<T> {
        self.inferred(key, None, parse)
    }

    /// A key that is required unless its value follows from others.
    pub fn inferred<T>(&self, key: &str, value: Option<T>, parse: impl Parser<T>) -> Result<T> {
        let why = || format!("this key is missing; add it to {}", self.heading);
        (self.optional(key, parse)?.or(value)).ok_or_else(|| self.error(key, why()))
    }

    pub fn list<T>(&self, key: &str, parse: impl Parser<T>) -> Result<Vec<T>> {
        match self.node(key).map(|node| &node.value) {
            None => Ok(Vec::new()),
            Some(Value::List(items)) => items.iter().map(|n| self.scalar(key, n, &parse)).collect(),
            Some(_) => Err(self.error(key, "this takes a list; put the values in [brackets]")),
        }
    }

    /// A list that is empty only if its key is absent.
    pub fn nonempty_list<T>(&self, key: &str, item: &str, parse: impl Parser<T>) -> Result<Vec<T>> {
        let items = self.list(key, parse)?;
        if items.is_empty() && self.node(key).is_some() {
            let why = format!("the list is empty; name {item}, or remove the key");
            return Err(self.error(key, why));
        }
        Ok(items)
    }

    fn scalar<T>(&self, key: &str, node: &Node, parse: &impl Parser<T>) -> Result<T> {
        match &node.value {
            Value::Scalar(text) => parse(text).map_err(|why| self.error(key, why)),
            _ => Err(self.error(key, "this takes one value, not a list or a table")),
        }
    }
}
