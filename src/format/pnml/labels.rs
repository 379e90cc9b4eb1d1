//! The labels that no reader here understands. Timing among them is never dropped in silence.

use roxmltree::Node;

use super::outline::Outline;
use super::tools::{self, OWN};
use crate::format::import::Import;
use crate::format::xml::Element;
use crate::net::error::Problem;

/// Tools whose blocks on a transition are read.
const READ_TOOLS: [&str; 6] =
    [OWN, "PTPN", "PTPNperfbound", "WoPeD", "StochasticPetriNet", "StochasticPetriNets"];
/// Those of these tools have no timing, as a rule.
const OTHER_TOOLS: [&str; 4] = ["ProM", "PIPE", "nupn", "Yasper"];
/// The labels of a transition that are read, or mean nothing for a run.
const LABELS: [&str; 12] = [
    "name",
    "graphics",
    "toolspecific",
    "orientation",
    "rate",
    "timed",
    "infiniteServer",
    "priority",
    "deterministic",
    "delay",
    "tagged",
    "condition",
];
const TIMING_WORDS: [&str; 8] =
    ["time", "timing", "delay", "duration", "rate", "distribution", "interval", "probabilit"];

fn sounds_like_timing(word: &str) -> bool {
    let word = word.to_lowercase();
    TIMING_WORDS.iter().any(|timing| word.contains(timing)) && !word.contains("generate")
}

/// Whether an element or anything within it looks like timing, apart from the blocks that are read.
fn has_timing(node: Node<'_, '_>) -> bool {
    let is_read = node.get("tool").is_some_and(|tool| READ_TOOLS.contains(&tool));
    let has_value = |value: &str| !value.trim().is_empty() && value.trim().parse() != Ok(0.0);
    let mut attributes = node.attributes().filter(|x| x.name() != "rateDefinition");
    let is_stated = node.content().is_some_and(has_value)
        || node.elements().any(|x| !["text", "value", "graphics"].contains(&x.tag()))
        || node.attributes().len() > 0 && node.get("value").is_none();
    !is_read
        && ((sounds_like_timing(node.tag()) && is_stated)
            || attributes.any(|x| sounds_like_timing(x.name()) && has_value(x.value()))
            || node.elements().any(has_timing))
}

/// `is_timed` says whether the rates of the transitions are read.
pub(super) fn check(
    outline: &Outline<'_>,
    is_timed: bool,
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    const UNREAD: &str = "it has timing of a kind that is not known here, which is not read";
    for place in outline.places.iter().filter(|place| has_timing(place.node)) {
        import.remark(&place.name, UNREAD);
    }
    for (transition, arcs) in outline.transitions.iter().zip(&outline.arcs) {
        let (node, name) = (transition.node, transition.name.as_str());
        check_woped_time(node, import).map_err(|problem| problem.within("transition", name))?;
        let is_known = |tool: &str| READ_TOOLS.contains(&tool) || OTHER_TOOLS.contains(&tool);
        let is_foreign = |label: Node<'_, '_>| {
            !LABELS.contains(&label.tag()) || label.get("tool").is_some_and(|tool| !is_known(tool))
        };
        // In a drawing without any timed transition, PIPE's rates are only its defaults.
        let has_lone_rate =
            !is_timed && node.child("timed").is_none() && node.child("rate").is_some();
        let has_own_attribute = node.attributes().any(|x| sounds_like_timing(x.name()));
        let mut others = node.all("toolspecific").chain(arcs.iter().map(|arc| arc.node));
        if has_lone_rate || has_own_attribute || others.any(has_timing) {
            import.remark(name, UNREAD);
        } else if node.elements().any(is_foreign) {
            import
                .remark(name, "it has labels of a tool that is not known here, which are not read");
        }
    }
    Ok(())
}

/// Refuses a time that names no distribution, unless the user has given a delay.
fn check_woped_time(node: Node<'_, '_>, import: &mut Import<'_>) -> Result<(), Problem> {
    let woped = tools::block(node, "WoPeD").and_then(|block| block.child("time"));
    let time = woped.filter(|time| time.content().is_some_and(|text| text.parse() != Ok(0.0)));
    let bare = node
        .child("delay")
        .filter(|x| node.child("deterministic").is_none() && x.child("interval").is_none());
    match time.or(bare).filter(|_| import.reader.delay.is_none()) {
        Some(label) => Err(Problem::at(
            label.at(),
            format!(
                "its `{}` names no distribution; to run the net without it, give `--delay`",
                label.tag()
            ),
        )),
        None => Ok(()),
    }
}
