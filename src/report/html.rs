//! The page's building blocks.

use crate::svg::escape;

pub fn section(title: &str, html: &str) -> String {
    format!("<section>\n<h2>{}</h2>\n{html}</section>\n", escape(title))
}

pub fn folded(title: &str, html: &str) -> String {
    format!(
        "<details>\n<summary>{}</summary>\n{html}</details>\n",
        escape(title)
    )
}

pub fn note(text: &str) -> String {
    format!("<p>{}</p>\n", escape(text))
}

pub fn listing(text: &str) -> String {
    format!("<pre>{}</pre>\n", escape(text))
}

pub fn tile(name: &str, value: &str, detail: &str) -> String {
    let [name, value, detail] = [name, value, detail].map(escape);
    format!("<div><dt>{name}</dt><dd><b>{value}</b> {detail}</dd></div>\n")
}

/// Pictures side by side.
pub fn figures(svgs: &[String]) -> String {
    format!("<div class=figures>\n{}</div>\n", svgs.concat())
}

/// The first `words` columns are text, and the rest numbers. With no rows it is nothing.
pub fn table<const N: usize>(
    headings: [&str; N],
    words: usize,
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let row = |tag: &str, cells: [String; N]| {
        let cells = cells.iter().enumerate().map(|(column, text)| {
            let class = if column < words { "" } else { " class=number" };
            format!("<{tag}{class}>{}</{tag}>", escape(text))
        });
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    let body: String = rows.into_iter().map(|cells| row("td", cells)).collect();
    if body.is_empty() {
        return body;
    }
    let head = row("th", headings.map(str::to_owned));
    format!("<div class=table><table>\n{head}{body}</table></div>\n")
}
