//! XML documents, read without entities and without recursion that a file could exhaust.

use roxmltree::{Document, Node, ParsingOptions};

use crate::net::error::Problem;

const MAX_DEPTH: usize = 200;

pub(super) fn parse(text: &str) -> Result<Document<'_>, Problem> {
    check_markup(text)?;
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| {
        let (row, column) = (error.pos().row as usize, error.pos().col as usize);
        let line: usize = text.split_inclusive('\n').take(row - 1).map(str::len).sum();
        let at = line + text[line..].chars().take(column - 1).map(char::len_utf8).sum::<usize>();
        let message = error.to_string();
        let cause = message.rsplit_once(" at ").map_or(message.as_str(), |(cause, _)| cause);
        let unplaced = (row, column) == (1, 1);
        Problem::at(
            if unplaced { text.trim_end().len() } else { at },
            format!("this is not valid XML: {cause}"),
        )
    })
}

/// Refuses declarations of entities, and nesting deeper than any net has.
fn check_markup(text: &str) -> Result<(), Problem> {
    let (mut depth, mut at) = (0usize, 0);
    while let Some(start) = text[at..].find('<').map(|found| at + found) {
        let tag = &text[start..];
        if tag.starts_with("<!ENTITY") {
            return Err(Problem::at(
                start,
                "it declares an XML entity; those are never expanded or fetched",
            ));
        }
        let skipped = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", "!")];
        if let Some((_, end)) = skipped.iter().find(|(begin, _)| tag.starts_with(begin)) {
            at = tag.find(end).map_or(text.len(), |found| start + found + 1);
            continue;
        }
        let mut quote = None;
        let length = tag.bytes().position(|byte| {
            if quote.map_or(byte == b'"' || byte == b'\'', |open| open == byte) {
                quote = quote.xor(Some(byte));
            }
            quote.is_none() && byte == b'>'
        });
        let Some(length) = length else { break };
        match (tag.starts_with("</"), tag[..length].ends_with('/')) {
            (true, _) => depth = depth.saturating_sub(1),
            (false, empty) => depth += usize::from(!empty),
        }
        if depth > MAX_DEPTH {
            return Err(Problem::at(start, format!("elements may nest {MAX_DEPTH} deep at most")));
        }
        at = start + length;
    }
    Ok(())
}

/// Access by local names, since files often leave the namespace out.
pub(super) trait Element<'a>: Copy {
    fn tag(self) -> &'a str;
    fn at(self) -> usize;
    fn elements(self) -> impl Iterator<Item = Self> + Clone;
    /// An attribute without the space around it, unless it is empty.
    fn get(self, name: &str) -> Option<&'a str>;
    /// The text of a label: that of its `text` or `value` child, or its own.
    fn content(self) -> Option<&'a str>;

    fn all(self, tag: &str) -> impl Iterator<Item = Self> + Clone {
        self.elements().filter(move |child| child.tag() == tag)
    }

    fn child(self, tag: &str) -> Option<Self> {
        self.all(tag).next()
    }

    fn label(self, tag: &str) -> Option<&'a str> {
        self.child(tag)?.content()
    }

    fn need(self, name: &str) -> Result<&'a str, Problem> {
        self.get(name)
            .ok_or_else(|| Problem::at(self.at(), format!("this `{}` has no `{name}`", self.tag())))
    }
}

impl<'a> Element<'a> for Node<'a, '_> {
    fn tag(self) -> &'a str {
        self.tag_name().name()
    }

    fn at(self) -> usize {
        self.range().start
    }

    fn elements(self) -> impl Iterator<Item = Self> + Clone {
        self.children().filter(Node::is_element)
    }

    fn get(self, name: &str) -> Option<&'a str> {
        self.attribute(name).map(str::trim).filter(|value| !value.is_empty())
    }

    fn content(self) -> Option<&'a str> {
        let holder = self.child("text").or_else(|| self.child("value")).unwrap_or(self);
        let texts = holder.children().filter(Node::is_text).filter_map(|node| node.text());
        texts.map(str::trim).find(|text| !text.is_empty()).or_else(|| self.get("value"))
    }
}
