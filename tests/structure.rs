//! No modules import each other in a circle, in any crate of the workspace.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The names from a crate's root to a module or an item.
type ItemPath = Vec<String>;
/// For each module, the others in its folder that it uses.
type Graph = BTreeMap<ItemPath, BTreeSet<ItemPath>>;

#[derive(Default)]
struct Crate {
    /// Each module, with the paths into the crate that its code names.
    modules: BTreeMap<ItemPath, Vec<ItemPath>>,
    /// What each name that a `use` makes stands for.
    imports: BTreeMap<ItemPath, ItemPath>,
}

impl Crate {
    fn read_folder(&mut self, folder: &Path, parent: &[String]) {
        for path in entries(folder) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let module = match name {
                "tests" => continue,
                "lib" | "main" | "mod" => parent.to_vec(),
                _ => child(parent, name),
            };
            if path.is_dir() {
                self.read_folder(&path, &module);
            } else if path.extension().is_some_and(|it| it == "rs") {
                self.read_code(fs::read_to_string(&path).unwrap().parse().unwrap(), &module);
            }
        }
    }

    fn read_code(&mut self, code: TokenStream, module: &ItemPath) {
        use TokenTree::{Group, Ident};
        self.modules.entry(module.clone()).or_default();
        let tokens = Vec::from_iter(code);
        let mut rest = &tokens[..];
        while let [first, after @ ..] = rest {
            let mut paths = Vec::new();
            rest = match (first, after) {
                (Ident(word), [Ident(name), Group(body), after @ ..]) if word == "mod" => {
                    if name != "tests" {
                        self.read_code(body.stream(), &child(module, &name.to_string()));
                    }
                    after
                }
                (Ident(word), _) if word == "use" => {
                    let after = read_paths(after, module.clone(), &mut paths);
                    for (name, path) in &paths {
                        self.imports.insert(child(module, name), path.clone());
                    }
                    after
                }
                (Ident(word), _) if word == "crate" || word == "super" => {
                    read_paths(rest, module.clone(), &mut paths)
                }
                (Group(group), _) => {
                    self.read_code(group.stream(), module);
                    after
                }
                _ => after,
            };
            let named = self.modules.get_mut(module).unwrap();
            named.extend(paths.into_iter().map(|(_, path)| path));
        }
    }

    /// The module that defines what `path` names, through any re-exports.
    fn home(&self, path: &[String]) -> ItemPath {
        let is_module = |end: &usize| self.modules.contains_key(&path[..*end]);
        let depth = (1..=path.len()).take_while(is_module).count();
        match path.get(..=depth).and_then(|item| self.imports.get(item)) {
            Some(source) if !source.starts_with(&path[..=depth]) => {
                self.home(&[source, &path[depth + 1..]].concat())
            }
            _ => path[..depth].to_vec(),
        }
    }

    fn graph(&self) -> Graph {
        let mut graph = Graph::new();
        for (user, paths) in &self.modules {
            for used in paths.iter().map(|path| self.home(path)) {
                let parting = user.iter().zip(&used).position(|(a, b)| a != b);
                if let Some(depth) = parting {
                    let edges = graph.entry(user[..=depth].to_vec()).or_default();
                    edges.insert(used[..=depth].to_vec());
                }
            }
        }
        graph
    }
}

fn child(parent: &[String], name: &str) -> ItemPath {
    [parent, &[name.to_owned()]].concat()
}

/// Reads `a::b as c` or `a::{b, c::d}` into names and their paths, and returns what follows.
fn read_paths<'a>(
    mut tokens: &'a [TokenTree],
    mut path: ItemPath,
    paths: &mut Vec<(String, ItemPath)>,
) -> &'a [TokenTree] {
    use TokenTree::{Group, Ident, Punct};
    loop {
        match tokens {
            [Group(list), after @ ..] if list.delimiter() == Delimiter::Brace => {
                let list = Vec::from_iter(list.stream());
                for item in list.split(|token| matches!(token, Punct(it) if it.as_char() == ',')) {
                    read_paths(item, path.clone(), paths);
                }
                return after;
            }
            [Ident(name), ..] if name == "crate" => path.clear(),
            [Ident(name), ..] if name == "super" => drop(path.pop()),
            [Ident(name), ..] if name == "self" => {}
            [Ident(name), ..] => path.push(name.to_string()),
            [] => return tokens,
            _ => break,
        }
        match &tokens[1..] {
            [Punct(a), Punct(b), after @ ..] if [a.as_char(), b.as_char()] == [':'; 2] => {
                tokens = after;
            }
            [Ident(word), Ident(alias), after @ ..] if word == "as" => {
                paths.push((alias.to_string(), path));
                return after;
            }
            after => {
                paths.extend(path.last().cloned().map(|name| (name, path)));
                return after;
            }
        }
    }
    paths.push(("*".to_owned(), path));
    tokens
}

/// The shortest circle through each module that is on one, from its first name.
fn circles(graph: &Graph) -> Vec<String> {
    let circle_from = |start: &ItemPath| {
        let (mut routes, mut seen) = (vec![vec![start]], BTreeSet::new());
        while !routes.is_empty() {
            let route = routes.remove(0);
            for next in graph.get(route[route.len() - 1]).into_iter().flatten() {
                let longer = [&route[..], &[next]].concat();
                if next == start {
                    let names = longer.iter().map(|module| module.join("::"));
                    return Some(Vec::from_iter(names).join(" -> "));
                } else if next > start && seen.insert(next) {
                    routes.push(longer);
                }
            }
        }
        None
    };
    graph.keys().filter_map(circle_from).collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(folder).into_iter().flatten();
    entries.map(|entry| entry.unwrap().path())
}

/// The folders of the workspace's crates, from its root.
fn crates(root: &Path) -> Vec<PathBuf> {
    let manifest = fs::read_to_string(root.join("Cargo.toml")).unwrap();
    let manifest: toml::Table = manifest.parse().unwrap();
    let mut folders = vec![root.to_owned()];
    for member in manifest["workspace"]["members"].as_array().unwrap() {
        let member = member.as_str().unwrap();
        match member.strip_suffix("/*") {
            Some(parent) => folders.extend(entries(&root.join(parent))),
            None => folders.push(root.join(member)),
        }
    }
    let relative = |folder: &PathBuf| folder.strip_prefix(root).unwrap().to_owned();
    folders.iter().map(relative).collect()
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut found = Vec::new();
    for folder in crates(root) {
        let (mut code, source) = (Crate::default(), folder.join("src"));
        code.read_folder(&root.join(&source), &[]);
        let graph = code.graph();
        let place = |circle| format!("{}: {circle}", source.display());
        found.extend(circles(&graph).into_iter().map(place));
    }
    assert!(found.is_empty(), "import circles:\n{}", found.join("\n"));
}

#[test]
fn a_circle_is_found_however_it_is_written() {
    let circles_with = |b: &str| {
        let mut code = Crate::default();
        let text = format!("pub use a::A as Alias; mod a {{ use crate::b::B; }} mod b {{ {b} }}");
        code.read_code(text.parse().unwrap(), &Vec::new());
        circles(&code.graph())
    };
    for b in [
        "use crate::a::A;",
        "use super::a::*;",
        "use crate::{c, a::{self, A}};",
        "use crate::Alias;",
        "fn f() { println!(\"{}\", crate::a::f::<u8>()) }",
        "mod inner { use super::super::a; }",
    ] {
        assert_eq!(circles_with(b), ["a -> b -> a"], "{b}");
    }
    assert_eq!(
        circles_with("use x::X; mod x { use super::y; } mod y { use super::X; }"),
        ["b::x -> b::y -> b::x"]
    );
    for b in [
        "// use crate::a;\n",
        "pub(crate) const S: &str = \"crate::a\";",
        "use other::a;",
        "mod tests { use crate::a; }",
    ] {
        assert_eq!(circles_with(b), [""; 0], "{b}");
    }
}
