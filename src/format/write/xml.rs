//! What the writers of XML formats share.

use crate::net::geometry::Point;
use crate::net::model::Model;

/// Whether a character has no place in XML, or would steer a terminal.
pub(super) fn is_unprintable(c: char) -> bool {
    c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}')
}

/// Text for an element or a quoted attribute of XML or HTML.
pub(crate) fn escape_xml(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace('"', "&quot;").replace(is_unprintable, " ")
}

/// The centre of each node for an editor: where the net's file had it, or else on a grid.
pub(super) fn centres(model: &Model) -> Vec<Point> {
    let columns = model.nodes().isqrt() + 1;
    let on_grid = |node: usize| [node % columns, node / columns].map(|x| 50.0 + 100.0 * x as f64);
    let given = model.geometry.centres(model.nodes());
    given.map_or_else(|| (0..model.nodes()).map(on_grid).collect(), Vec::from)
}
