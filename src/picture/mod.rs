//! Pictures of nets: what to show (`diagram`), where (`layout`), and the two formats.

mod caption;
mod diagram;
mod dot;
mod layout;
mod svg;

use crate::api::Results;
use crate::format::Written;
use crate::net::Net;
use crate::net::folded::FoldedNet;
use diagram::Diagram;
use layout::Layout;
pub(crate) use svg::{LOAD, TOKENS};

/// A net with more nodes than this is summarised.
const MOST_NODES: usize = 600;
/// So is one with more arcs than this for each of those.
const ARCS_PER_NODE: usize = 3;

/// A picture of a net, as SVG or DOT.
///
/// ```
/// use parapetri::{Drawing, Reader};
///
/// let net = Reader::new().parse("place Up = 1; transition Fail { in Up }")?;
/// assert!(Drawing::new(&net).svg().text.contains(">Fail<"));
/// assert!(Drawing::new(&net).dot().text.contains("p0 -> t0"));
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct Drawing<'a> {
    net: &'a Net,
    results: Option<&'a Results>,
    most_nodes: usize,
    coordinates: bool,
    members: bool,
}

impl<'a> Drawing<'a> {
    /// The net with its initial marking.
    pub fn new(net: &'a Net) -> Self {
        Self { net, results: None, most_nodes: MOST_NODES, coordinates: true, members: false }
    }

    /// The net of a run, with its places shaded by their mean tokens and its transitions by their load.
    pub fn shaded(results: &'a Results) -> Self {
        Self { results: Some(results), ..Self::new(results.net()) }
    }

    /// Beyond this many nodes, 600 by default, the SVG shows each family as one node, and if those
    /// are still too many, only the sizes.
    pub fn max_nodes(self, nodes: usize) -> Self {
        Self { most_nodes: nodes, ..self }
    }

    /// Whether to use the coordinates of the net's file where it has them, as is the default.
    pub fn coordinates(self, coordinates: bool) -> Self {
        Self { coordinates, ..self }
    }

    /// Whether to draw a node for each colour and binding of a coloured net. By default such a net
    /// is drawn as its file shows it.
    pub fn members(self, members: bool) -> Self {
        Self { members, ..self }
    }

    fn folded(&self) -> Option<&'a FoldedNet> {
        self.net.model.folded.as_ref().filter(|_| !self.members)
    }

    /// The net without a summary, and the layout of its file.
    fn diagram(&self, adapt: impl Fn(Diagram) -> Diagram) -> (Diagram, Option<Layout>) {
        let model = &*self.net.model;
        let diagram = adapt(match self.folded() {
            Some(folded) => Diagram::coloured(model, folded, self.results),
            None => Diagram::whole(model, self.results),
        });
        let given = self.coordinates.then(|| layout::given(&diagram, &model.geometry)).flatten();
        (diagram, given)
    }

    /// The picture, laid out. Its notices say if it is a summary.
    pub fn svg(&self) -> Written {
        let (model, most) = (&*self.net.model, self.most_nodes);
        let fits = |nodes, arcs| nodes <= most && arcs <= most.saturating_mul(ARCS_PER_NODE);
        let title = model.name.as_deref().unwrap_or("Net");
        let size = |x: &FoldedNet| (x.places.len() + x.transitions.len(), x.arcs.len());
        let (nodes, arcs) = self.folded().map_or((model.nodes(), model.arcs()), size);
        if fits(nodes, arcs) {
            let (diagram, given) = self.diagram(|diagram| diagram.for_svg(model));
            let layout = given.unwrap_or_else(|| layout::layered(&diagram));
            return Written { text: svg::write(title, &diagram, &layout), notices: Vec::new() };
        }
        let (places, transitions) = (model.tokens.len(), model.transitions.len());
        let sizes = format!("{places} places, {transitions} transitions and {} arcs", model.arcs());
        let folded =
            Diagram::folded(model, self.results, most).map(|diagram| diagram.for_svg(model));
        let (text, shown) = match folded.filter(|x| fits(x.nodes.len(), x.arcs.len())) {
            Some(diagram) => (
                svg::write(title, &diagram, &layout::layered(&diagram)),
                "so each family of nodes is drawn as one",
            ),
            None => (svg::card(title, &sizes), "and too few families to draw those"),
        };
        Written { text, notices: vec![format!("the net has {sizes}, {shown}")] }
    }

    /// Every node and arc, for Graphviz. Coordinates are `pos` attributes, which `neato -n` follows.
    pub fn dot(&self) -> Written {
        let model = &*self.net.model;
        let (diagram, given) = self.diagram(|diagram| diagram);
        let text = dot::write(model.name.as_deref().unwrap_or("Net"), &diagram, given.as_ref());
        Written { text, notices: Vec::new() }
    }
}
