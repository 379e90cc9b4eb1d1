//! The picture of the net on a page.

use super::html::element;
use crate::picture::Drawing;

/// A page is narrower than a picture of its own, so it summarises sooner.
pub(super) const MOST_NODES: usize = 150;

/// The picture of the net, after a line if it is a summary.
pub(super) fn picture(drawing: Drawing<'_>) -> String {
    let svg = drawing.max_nodes(MOST_NODES).svg();
    let summary = svg.notices.iter().map(|notice| element("p", &format!("A summary: {notice}.")));
    // A wide net scrolls rather than shrinks until its names cannot be read.
    let width = svg
        .text
        .split(" width=\"")
        .nth(1)
        .and_then(|rest| rest.split('"').next()?.parse::<f64>().ok());
    let frame =
        format!("<div style=\"min-width: {:.0}px\">{}</div>", 0.7 * width.unwrap_or(0.0), svg.text);
    format!("{}<div class=\"net\">{frame}</div>\n", String::from_iter(summary))
}
