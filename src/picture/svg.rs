//! A diagram that has been laid out, as SVG.

use std::f64::consts::TAU;

use super::caption::{brief, short, width};
use super::diagram::{Arc, Diagram, Node, Shape};
use super::layout::{
    CAPTION_SIZE, Frame, LINE, Layout, NAME_SIZE, Placement, RADIUS, Side, distance,
};
use crate::format::escape_xml;
use crate::net::geometry::Point;
use crate::net::model::ArcKind;

/// The colour of the fullest place, and that of a transition at full load.
pub(crate) const TOKENS: [u8; 3] = [74, 144, 217];
pub(crate) const LOAD: [u8; 3] = [230, 97, 1];

const INK: &str = "#222";
const MARGIN: f64 = 14.0;
/// The most that is cut off the corner at a bend.
const ROUNDING: f64 = 26.0;

const SHORT_STRETCH: f64 = 50.0;

const DEFINITIONS: &str = r##"<defs>
<marker id="head" viewBox="0 0 8 7" refX="7.5" refY="3.5" markerWidth="8" markerHeight="7" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 3.5L0 7z" fill="#444"/></marker>
<marker id="tail" viewBox="0 0 8 7" refX="0.5" refY="3.5" markerWidth="8" markerHeight="7" markerUnits="userSpaceOnUse" orient="auto"><path d="M8 0L0 3.5L8 7z" fill="#444"/></marker>
<marker id="ring" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="10" markerHeight="10" markerUnits="userSpaceOnUse" orient="auto"><circle cx="5" cy="5" r="3.6" fill="#fff" stroke="#444" stroke-width="1.2"/></marker>
</defs>
"##;

pub(super) fn fill(node: &Node) -> String {
    let tint = |full: [u8; 3], shade: f64| {
        let [r, g, b] = full.map(|x| (255.0 - f64::from(255 - x) * shade.clamp(0.0, 1.0)) as u8);
        format!("#{r:02x}{g:02x}{b:02x}")
    };
    match (node.shape, node.figure) {
        (Shape::Immediate, _) | (Shape::Deterministic, None) => "#222222".into(),
        (Shape::Place, Some(figure)) => tint(TOKENS, figure.shade),
        (_, Some(figure)) => tint(LOAD, figure.shade),
        (Shape::General, None) => "#b4b4b4".into(),
        (_, None) => "#ffffff".into(),
    }
}

fn document(title: &str, frame: Frame, content: &str) -> String {
    let ([x, y], [width, height]) = (frame.low.map(f64::floor), frame.size().map(f64::ceil));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"{x} {y} {width} {height}\" width=\"{width}\" \
         height=\"{height}\" font-family=\"Helvetica, Arial, sans-serif\" font-size=\"{NAME_SIZE}\" role=\"img\">\n\
         <title>{}</title>\n<rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>\n{content}</svg>\n",
        escape_xml(title)
    )
}

/// In place of a picture: the net's name and a line about it.
pub(super) fn card(title: &str, line: &str) -> String {
    let (name, line) = (short(title), format!("{line}: too many to draw"));
    let high = [width(&line, NAME_SIZE).max(width(&name, 18.0)), 44.0];
    let content = format!(
        "<text y=\"16\" font-size=\"18\">{}</text>\n<text y=\"40\">{line}</text>\n",
        escape_xml(&name)
    );
    document(title, Frame { low: [0.0; 2], high }.grown(MARGIN), &content)
}

/// The point so far from one towards another.
fn towards(from: Point, to: Point, length: f64) -> Point {
    let share = length / distance(from, to).max(1e-9);
    [0, 1].map(|axis| from[axis] + share * (to[axis] - from[axis]))
}

/// Where the line from a node's centre to a point leaves its shape.
fn border(node: &Node, placement: &Placement, to: Point) -> Point {
    let (centre, half) = (placement.centre, placement.half_size(node));
    let reach = |axis: usize| half[axis] * distance(centre, to) / (to[axis] - centre[axis]).abs();
    let length =
        if node.shape == Shape::Place { RADIUS } else { reach(0).min(reach(1)).min(2.0 * RADIUS) };
    towards(centre, to, length + 1.0)
}

fn path(points: &[Point]) -> String {
    let pair = |[x, y]: Point| format!("{x:.1} {y:.1}");
    let corners = points.windows(3).map(|near| {
        let cut = |other| towards(near[1], other, ROUNDING.min(distance(near[1], other) / 2.0));
        format!("L{}Q{} {}", pair(cut(near[0])), pair(near[1]), pair(cut(near[2])))
    });
    format!("M{}{}L{}", pair(points[0]), String::from_iter(corners), pair(points[points.len() - 1]))
}

fn text([x, y]: Point, attributes: &str, words: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\"{attributes}>{}</text>", escape_xml(words))
}

/// The line of an arc, and its label with the room that that takes.
fn arc(arc: &Arc, bends: &[Point], diagram: &Diagram, layout: &Layout) -> (String, String, Frame) {
    let end = |node: u32| (&diagram.nodes[node as usize], &layout.placements[node as usize]);
    let (from, to) = (end(arc.ends().0), end(arc.ends().1));
    let first = border(from.0, from.1, bends.first().copied().unwrap_or(to.1.centre));
    let last = border(to.0, to.1, bends.last().copied().unwrap_or(from.1.centre));
    let points = [&[first], bends, &[last]].concat();
    let class = if arc.is_reading { "reading" } else { "arc" };
    let style = match arc.kind {
        _ if arc.is_reading => {
            r##"stroke="#0072b2" stroke-width="1.5" stroke-dasharray="0.1 4" stroke-linecap="round""##
        }
        ArcKind::Inhibitor => r#"marker-end="url(#ring)""#,
        ArcKind::Branch => r#"marker-end="url(#head)" stroke-dasharray="5 3""#,
        _ if arc.two_way => r#"marker-start="url(#tail)" marker-end="url(#head)""#,
        _ => r#"marker-end="url(#head)""#,
    };
    // The label is on the stretch next to the transition, unless that is a short one before a bend.
    let mut stretches = Vec::from_iter(points.windows(2).map(|pair| (pair[0], pair[1])));
    if arc.leaves_place() {
        stretches.reverse();
    }
    let length = |&(from, to): &(Point, Point)| distance(from, to);
    let (near, far) = match stretches[..] {
        [first, second, ..] if length(&first) < SHORT_STRETCH.min(length(&second)) => second,
        _ => stretches[0],
    };
    let middle = towards(near, far, distance(near, far) / 2.0);
    let room = Frame::around(middle, [width(&arc.label, CAPTION_SIZE) / 2.0, LINE / 2.0]);
    let label = match arc.label.as_str() {
        "" => String::new(),
        label => text([middle[0], middle[1] + 3.5], "", label) + "\n",
    };
    let frame = points.iter().fold(room, |frame, &point| frame.and(Frame::around(point, [0.0; 2])));
    (format!("<path class=\"{class}\" d=\"{}\" {style}/>\n", path(&points)), label, frame)
}

fn marking(node: &Node, [x, y]: Point) -> String {
    let tokens = node.figure.map_or(node.tokens, |figure| figure.value);
    if node.figure.is_none() && tokens.fract() == 0.0 && tokens <= 5.0 {
        let dot = |at: u8| {
            let (sin, cos) =
                (TAU * (f64::from(at) / tokens + if tokens == 3.0 { 0.25 } else { 0.0 })).sin_cos();
            let spread = if tokens == 1.0 { 0.0 } else { 3.5 + 0.8 * tokens };
            format!(
                "<circle cx=\"{:.1}\" cy=\"{:.1}\" r=\"3\" fill=\"{INK}\" stroke=\"none\"/>",
                x + spread * cos,
                y - spread * sin
            )
        };
        return (0..tokens as u8).map(dot).collect();
    }
    let words = if node.figure.is_some() && tokens > 0.0 && tokens < 1.0 {
        format!("{tokens:.2}")
    } else {
        brief(tokens)
    };
    let size = (1.8 * RADIUS / width(&words, 1.0)).min(NAME_SIZE);
    let attributes =
        format!(" font-size=\"{size:.1}\" text-anchor=\"middle\" stroke=\"none\" fill=\"{INK}\"");
    text([x, y + 0.35 * size], &attributes, &words)
}

fn shape(node: &Node, placement: &Placement) -> String {
    let ([across, down], fill) = (placement.half_size(node), fill(node));
    let outline = |shift: f64| match (node.shape, placement.centre.map(|x| x + shift)) {
        (Shape::Place, [x, y]) => {
            format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{RADIUS}\" fill=\"{fill}\"/>")
        }
        (_, [x, y]) => format!(
            "<rect x=\"{:.1}\" y=\"{:.1}\" width=\"{}\" height=\"{}\" fill=\"{fill}\"/>",
            x - across,
            y - down,
            2.0 * across,
            2.0 * down
        ),
    };
    let (class, inside) = match node.shape {
        Shape::Place => ("place", marking(node, placement.centre)),
        _ => ("transition", String::new()),
    };
    let behind = if node.members > 1 { outline(-3.5) } else { String::new() };
    let lines = [node.name.as_str()].into_iter().chain(node.details.lines().skip(1));
    let tip = Vec::from_iter(lines.map(escape_xml)).join("\n");
    format!("<g class=\"{class}\"><title>{tip}</title>{behind}{}{inside}</g>\n", outline(0.0))
}

fn label(node: &Node, placement: &Placement) -> String {
    let room = placement.label(node);
    let (x, anchor) = match placement.side {
        Side::Right => (room.low[0], " text-anchor=\"start\""),
        Side::Left => (room.high[0], " text-anchor=\"end\""),
        Side::Below | Side::Above => (placement.centre[0], ""),
    };
    let at = |line: u8| [x, room.low[1] + 10.0 + LINE * f64::from(line)];
    let small = format!("{anchor} font-size=\"{CAPTION_SIZE}\" fill=\"#666\"");
    let captions = node.captions.iter().zip(1..).map(|(words, line)| text(at(line), &small, words));
    text(at(0), anchor, &short(&node.name)) + &String::from_iter(captions) + "\n"
}

pub(super) fn write(title: &str, diagram: &Diagram, layout: &Layout) -> String {
    let nodes = || diagram.nodes.iter().zip(&layout.placements);
    let rooms = nodes().map(|(node, placement)| placement.body(node).and(placement.label(node)));
    let mut frame = rooms.reduce(Frame::and).expect("a net has a node");
    let (mut lines, mut counts) = (String::new(), String::new());
    for (own, bends) in diagram.arcs.iter().zip(&layout.bends) {
        let (line, count, room) = arc(own, bends, diagram, layout);
        (lines, counts, frame) = (lines + &line, counts + &count, frame.and(room));
    }
    let shapes = String::from_iter(nodes().map(|(node, placement)| shape(node, placement)));
    let labels = String::from_iter(nodes().map(|(node, placement)| label(node, placement)));
    let content = format!(
        "{DEFINITIONS}<g fill=\"none\" stroke=\"#555\" stroke-width=\"1.1\">\n{lines}</g>\n\
         <g stroke=\"{INK}\" stroke-width=\"1.3\">\n{shapes}</g>\n\
         <g text-anchor=\"middle\" fill=\"{INK}\" stroke=\"#fff\" stroke-width=\"3.5\" stroke-linejoin=\"round\" paint-order=\"stroke\">\n\
         {labels}<g font-size=\"{CAPTION_SIZE}\">\n{counts}</g>\n</g>\n"
    );
    document(title, frame.grown(MARGIN), &content)
}
