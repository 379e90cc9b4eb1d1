//! The blocks of other tools that change what a net does: our own, PTPNperfbound's and WoPeD's.

use roxmltree::Node;

use super::outline::Arc;
use crate::format::dialect::at_whole;
use crate::format::import::{Import, number, unsupported};
use crate::format::xml::Element;
use crate::net::draft::ArcKind;
use crate::net::error::Problem;
use crate::net::expr::{Expr, MarkingExpr};
use crate::net::formula::parse;
use crate::net::{Delay, NetError};

pub(super) const OWN: &str = "parapetri";

pub(super) fn block<'a>(node: Node<'a, 'a>, tool: &str) -> Option<Node<'a, 'a>> {
    node.all("toolspecific").find(|block| block.get("tool") == Some(tool))
}

/// PTPNperfbound writes its name in two ways.
pub(super) fn ptpn_block<'a>(node: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    block(node, "PTPN").or_else(|| block(node, "PTPNperfbound"))
}

/// The delay in such a block, if it states one.
pub(super) fn time_function<'a>(transition: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    ptpn_block(transition)?.child("time_function").filter(|x| x.get("type") != Some("None"))
}

pub(super) fn read_own(block: Node<'_, '_>, import: &mut Import<'_>) -> Result<(), Problem> {
    for field in block.elements() {
        read_own_field(field.tag(), field.content().unwrap_or_default(), import)
            .map_err(at_whole(field.at()))?;
    }
    Ok(())
}

fn read_own_field(key: &str, text: &str, import: &mut Import<'_>) -> Result<(), Problem> {
    let term = parse(text)?;
    let (mut scope, parts) =
        (crate::net::formula::Scope::new(&import.draft.model), &mut import.parts);
    let checked = match key {
        "delay" => return scope.timing(&term).map(|timing| parts.timing = Some(timing)),
        "guard" => return scope.marking(&term).map(|guard| parts.guard(guard)),
        "memory" => text
            .parse()
            .map(|memory| parts.memory(memory))
            .map_err(|error: NetError| error.cause().into()),
        "drop" => text
            .parse()
            .map(|policy| parts.drop(policy))
            .map_err(|error: NetError| error.cause().into()),
        "servers" => parts.servers((text != "infinite").then(|| scope.number(&term)).transpose()?),
        "priority" => parts.priority(scope.number(&term)?),
        "weight" => parts.weight(scope.marking(&term)?),
        "risk" => parts.risk(scope.number(&term)?),
        "first" => parts.first(scope.number(&term)?),
        "stop_after" => parts.stops_after(scope.number(&term)?),
        _ => Err(format!("`{key}` is not known to this version")),
    };
    checked.map_err(Problem::new)
}

pub(super) fn read_own_net(block: Node<'_, '_>, import: &mut Import<'_>) -> Result<(), Problem> {
    for field in block.elements().filter(|field| field.tag() != "firing") {
        let read = parse(field.content().unwrap_or_default()).and_then(|term| match field.tag() {
            "stop_when" => import.draft.stop_when(import.scope().marking(&term)?),
            _ => import.draft.measure(field.need("name")?, import.scope().measure(&term)?),
        });
        read.map_err(at_whole(field.at()))?;
    }
    Ok(())
}

pub(super) fn read_time_function(
    function: Node<'_, '_>,
    name: &str,
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    let value = |key: &str| {
        let parameter = function.all("param").find(|parameter| parameter.get("name") == Some(key));
        number(function.at(), parameter.and_then(Element::content).unwrap_or(key))
    };
    let kind = function.need("type")?;
    if kind == "interval" {
        import.remark(name, "an interval names no distribution, and is read as uniform");
    }
    import.delay(match kind {
        "exponential" => Delay::Exponential { mean: 1.0 / value("lambda")? },
        "constant" => Delay::Constant(value("k")?),
        "interval" | "uniform" => Delay::Uniform { min: value("min")?, max: value("max")? },
        "normal" => Delay::Normal { mean: value("mu")?, sd: value("sigma")? },
        "gamma" => Delay::Gamma { shape: value("k")?, scale: value("theta")? },
        "lognormal" => Delay::LogNormal { mu: value("mu")?, sigma: value("sigma")? },
        other => return Err(unsupported(function.at(), format!("its time function is `{other}`"))),
    })
}

/// A group of output arcs of which a firing takes one.
pub(super) struct BranchGroup {
    transition: String,
    group: String,
    /// A transition has one group of branches. Each further one gets this place, and an immediate
    /// transition with these arcs.
    relay: Option<u32>,
    arcs: Vec<(u32, MarkingExpr, f64)>,
}

/// Adds an arc that a tool's block makes more than a plain one, and says whether it is such.
pub(super) fn read_special_arc(
    arc: &Arc<'_>,
    transition: &str,
    count: &MarkingExpr,
    import: &mut Import<'_>,
    choices: &mut Vec<BranchGroup>,
) -> Result<bool, Problem> {
    let Arc { node, place, is_input } = *arc;
    let chance = block(node, "WoPeD").and_then(|block| block.label("probability"));
    if chance.is_some_and(|text| !matches!(text.parse(), Ok(0.0 | 1.0)))
        && import.reader.delay.is_none()
    {
        return Err(Problem::new(
            "WoPeD's `probability` is not read; to run the net without it, give `--delay`",
        ));
    }
    if let Some(own) = block(node, OWN) {
        let kind = if is_input {
            ArcKind::Input
        } else if own.child("branch").is_some() {
            ArcKind::Branch
        } else {
            ArcKind::Output
        };
        let written = own
            .label("count")
            .map(|text| import.scope().marking(&parse(text)?))
            .transpose()
            .map_err(at_whole(own.at()))?;
        let weight = own.label("weight").map_or(Ok(1.0), |text| number(own.at(), text))?;
        return import
            .parts
            .arc(kind, place, written.unwrap_or(count.clone()), weight)
            .map(|()| true)
            .map_err(Problem::new);
    }
    let Some(share) =
        ptpn_block(node).and_then(|block| block.child("distribution")).filter(|_| !is_input)
    else {
        return Ok(false);
    };
    let (group, weight) = (
        share.need("id")?,
        number(share.at(), share.label("probability").unwrap_or("its probability"))?,
    );
    let own = choices
        .iter()
        .rposition(|choice| choice.transition != transition)
        .map_or(0, |last| last + 1);
    if !choices[own..].iter().any(|choice| choice.group == group) {
        let relay = (own < choices.len())
            .then(|| import.place(node.at(), &format!("{transition} choice {group}"), 0.0))
            .transpose()?;
        relay.map_or(Ok(()), |relay| import.arc(ArcKind::Output, relay, Expr::Number(1.0)))?;
        choices.push(BranchGroup {
            transition: transition.into(),
            group: group.into(),
            relay,
            arcs: Vec::new(),
        });
    }
    match choices[own..].iter_mut().find(|choice| choice.group == group && choice.relay.is_some()) {
        Some(choice) => choice.arcs.push((place, count.clone(), weight)),
        None => {
            import.parts.arc(ArcKind::Branch, place, count.clone(), weight).map_err(Problem::new)?
        }
    }
    Ok(true)
}

pub(super) fn add_choices(
    choices: Vec<BranchGroup>,
    import: &mut Import<'_>,
) -> Result<(), Problem> {
    for BranchGroup { transition, group, relay, arcs } in choices {
        let (Some(relay), name) = (relay, format!("{transition} choice {group}")) else { continue };
        import.remark(
            &name,
            "this place and transition are added for a second choice among output arcs",
        );
        import.transition(0, &name, |import| {
            import.arc(ArcKind::Input, relay, Expr::Number(1.0))?;
            let branches = arcs.into_iter().try_for_each(|(place, count, weight)| {
                import.parts.arc(ArcKind::Branch, place, count, weight)
            });
            branches.and(import.parts.priority(1e9)).map_err(Problem::new)?;
            import.delay(Delay::Constant(0.0))
        })?;
    }
    Ok(())
}
