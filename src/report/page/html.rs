//! The pieces of a page. Arguments named `html` are markup; all other text is escaped here.

use crate::format::escape_xml;

const MOST_NOTES: usize = 20;

/// `tag` may have attributes after its name.
pub(super) fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{}>\n", escape_xml(text), tag.split(' ').next().unwrap_or(tag))
}

/// Nothing if there is nothing to show.
pub(super) fn section(heading: &str, about: &str, html: &str) -> String {
    let about = if about.is_empty() { String::new() } else { element("p class=\"about\"", about) };
    match html {
        "" => String::new(),
        _ => format!("<section>\n{}{about}{html}</section>\n", element("h2", heading)),
    }
}

pub(super) fn notes<'a>(notes: impl IntoIterator<Item = &'a String>) -> String {
    let mut notes = notes.into_iter();
    let shown =
        notes.by_ref().take(MOST_NOTES).map(|note| element("p class=\"note\"", note)).collect();
    match notes.count() {
        0 => shown,
        more => shown + &element("p", &format!("JSON has {more} more notes.")),
    }
}

/// The first row is the heading. A column that is empty throughout is left out.
pub(super) fn table(rows: &[Vec<String>]) -> String {
    let Some((heading, body)) = rows.split_first().filter(|(_, body)| !body.is_empty()) else {
        return String::new();
    };
    let used =
        Vec::from_iter((0..heading.len()).filter(|&x| body.iter().any(|row| !row[x].is_empty())));
    let row = |tag, row: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            String::from_iter(used.iter().map(|&x| element(tag, &row[x]))).replace('\n', "")
        )
    };
    format!(
        "<div class=\"table\"><table>\n<thead>{}</thead>\n<tbody>\n{}</tbody></table></div>\n",
        row("th", heading),
        String::from_iter(body.iter().map(|cells| row("td", cells)))
    )
}

pub(super) fn figure(caption: &str, html: &str) -> String {
    match html {
        "" => String::new(),
        _ => format!("<figure>{}{html}</figure>\n", element("figcaption", caption)),
    }
}

/// Side by side, as far as there is room.
pub(super) fn row(htmls: impl IntoIterator<Item = String>) -> String {
    match String::from_iter(htmls) {
        none if none.is_empty() => none,
        all => format!("<div class=\"row\">\n{all}</div>\n"),
    }
}

/// A legend: each entry has a CSS background and its meaning.
pub(super) fn key(entries: impl IntoIterator<Item = (String, String)>) -> String {
    let entry = |(background, meaning): (String, String)| {
        format!("<span><i style=\"background: {background}\"></i>{}</span>", escape_xml(&meaning))
    };
    format!("<p class=\"key\">{}</p>\n", String::from_iter(entries.into_iter().map(entry)))
}

pub(super) fn colour([r, g, b]: [u8; 3]) -> String {
    format!("rgb({r}, {g}, {b})")
}
