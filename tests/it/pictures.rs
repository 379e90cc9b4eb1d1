//! Pictures have every node and arc, in the usual notation, with nothing on top of anything else.

use parapetri::{Drawing, Format, Net, Reader, Simulation};
use roxmltree::{Document, Node};

use crate::command_line::call;
use crate::support::random_net::RandomNet;
use crate::support::{net, shipped};

fn of_class<'a>(svg: &'a Document<'_>, class: &str) -> Vec<Node<'a, 'a>> {
    svg.descendants().filter(|node| node.attribute("class") == Some(class)).collect()
}

/// The name, the centre and the outline of each place and then each transition.
fn shapes<'a>(svg: &'a Document<'_>) -> Vec<(&'a str, [f64; 2], Node<'a, 'a>)> {
    let shape = |group: Node<'a, 'a>| {
        let (title, outline) = (group.first_child().unwrap(), group.children().nth(1).unwrap());
        let get = |key| outline.attribute(key).map_or(0.0, |x| x.parse::<f64>().unwrap());
        let centre =
            [get("cx") + get("x") + get("width") / 2.0, get("cy") + get("y") + get("height") / 2.0];
        (title.text().unwrap().lines().next().unwrap(), centre, outline)
    };
    [of_class(svg, "place"), of_class(svg, "transition")].concat().into_iter().map(shape).collect()
}

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn numbers(text: &str) -> Vec<f64> {
    text.split([' ', 'M', 'L', 'Q']).filter(|x| !x.is_empty()).map(|x| x.parse().unwrap()).collect()
}

/// Reads the arcs back from where their ends lie, and compares them with those of the net as JSON.
#[track_caller]
fn assert_faithful(net: &Net) {
    let text = Drawing::new(net).svg().text;
    let svg = Document::parse(&text).unwrap();
    let (shapes, view) = (shapes(&svg), numbers(svg.root_element().attribute("viewBox").unwrap()));
    assert!(shapes.iter().map(|shape| shape.0).eq(net.places().chain(net.transitions())));
    for (at, (name, centre, _)) in shapes.iter().enumerate() {
        assert!(
            (0..2).all(|x| (view[x] + 15.0..view[x] + view[x + 2] - 15.0).contains(&centre[x]))
        );
        assert!(shapes[..at].iter().all(|other| distance(other.1, *centre) > 32.0), "{name}");
    }
    let node_at = |end: &[f64]| {
        let near = shapes.iter().map(|x| (distance(x.1, [end[0], end[1]]), x.0));
        near.min_by(|a, b| a.0.total_cmp(&b.0)).filter(|nearest| nearest.0 < 18.0).unwrap().1
    };
    let mut drawn = Vec::new();
    for arc in of_class(&svg, "arc") {
        let points = numbers(arc.attribute("d").unwrap());
        let (from, to) = (node_at(&points), node_at(&points[points.len() - 2..]));
        let is_inhibitor = arc.attribute("marker-end") == Some("url(#ring)");
        drawn.push((from, to, is_inhibitor, arc.has_attribute("stroke-dasharray")));
        drawn.extend(arc.has_attribute("marker-start").then_some((to, from, false, false)));
    }
    let json: serde_json::Value =
        serde_json::from_str(&Format::Json.write(net).unwrap().text).unwrap();
    let mut written = Vec::new();
    for transition in json["transitions"].as_array().unwrap() {
        for kind in ["inputs", "inhibitors", "outputs", "branches"] {
            for arc in transition[kind].as_array().into_iter().flatten() {
                let (place, name) =
                    (arc["place"].as_str().unwrap(), transition["name"].as_str().unwrap());
                let (from, to) = if kind.starts_with("in") { (place, name) } else { (name, place) };
                written.push((from, to, kind == "inhibitors", kind == "branches"));
            }
        }
    }
    drawn.sort_unstable();
    written.sort_unstable();
    assert_eq!(drawn, written);
    assert_eq!(Drawing::new(net).dot().text.matches(" -> ").count(), written.len());
}

#[test]
fn the_net_can_be_read_back_from_its_picture() {
    for name in
        ["central-server", "multiprocessor", "bridge", "fms", "mesh", "philosophers", "repair"]
    {
        assert_faithful(&shipped(name, &[]));
    }
    for text in ["place P", "transition T { delay constant(1) }", "place P[i in 1..9]"] {
        assert_faithful(&net(text));
    }
    (0..300).for_each(|seed| assert_faithful(&net(&RandomNet::new(seed, seed % 2 == 0).to_json())));
}

#[test]
fn a_line_of_stages_is_straight_and_follows_the_tokens() {
    let text = Drawing::new(&shipped("pipe", &[("stages", 3.0)])).svg().text;
    let svg = Document::parse(&text).unwrap();
    let latches =
        Vec::from_iter(shapes(&svg).into_iter().filter(|x| x.0.starts_with("Latch")).map(|x| x.1));
    assert!(
        latches.len() >= 3
            && latches.windows(2).all(|x| x[0][0] < x[1][0] && (x[0][1] - x[1][1]).abs() < 1.0)
    );
}

const KINDS: &str = "place Few = 3, Many = 40, Empty
    transition Now { in Few count 2; out Empty; guard #Many > 50 }
    transition Markov { delay exponential(rate = 4); servers 4; in Many; out Many }
    transition Clock { delay constant(2); in Few; out Few }
    transition Other { delay uniform(1, 2); in Empty }";

#[test]
fn the_notation_is_the_usual_one() {
    let text = Drawing::new(&net(KINDS)).svg().text;
    let svg = Document::parse(&text).unwrap();
    let looks = shapes(&svg).into_iter().skip(3).map(|(.., bar)| {
        let [width, height] =
            ["width", "height"].map(|key| bar.attribute(key).unwrap().parse::<u32>().unwrap());
        (width.min(height), bar.attribute("fill").unwrap())
    });
    assert!(looks.eq([(4, "#222222"), (12, "#ffffff"), (12, "#222222"), (12, "#b4b4b4")]));
    let dots = of_class(&svg, "place")
        .into_iter()
        .map(|x| x.children().filter(|x| x.attribute("r") == Some("3")).count());
    assert!(dots.eq([3, 0, 0]));
    for words in ["40", "2", "rate 4", "4 servers", "delay 2", "uniform(1, 2)", "[#Many > 50]"] {
        assert!(svg.descendants().any(|node| node.text() == Some(words)), "{words}");
    }
}

#[test]
fn shades_follow_tokens_and_load() {
    let text = Drawing::shaded(&Simulation::new(&net(KINDS)).until(10.0).run().unwrap()).svg().text;
    let svg = Document::parse(&text).unwrap();
    let fills = shapes(&svg).into_iter().map(|x| x.2.attribute("fill").unwrap());
    // All four servers are always busy, and `Clock` holds three tokens against those four.
    assert!(
        fills.eq(["#ffffff", "#4a90d9", "#ffffff", "#222222", "#e66101", "#ec8840", "#ffffff"])
    );
}

/// `A`, `B` and `T` lie at the corners of a triangle with sides 3, 4 and 5, and the arc from `A` has a bend.
const PLACED: [&str; 4] = [
    r#"<pnml><net id="n"><page id="p"><place id="A"><graphics><position x="10" y="10"/></graphics></place>
       <place id="B"><graphics><position x="310" y="410"/></graphics></place>
       <transition id="T"><graphics><position x="310" y="10"/></graphics></transition>
       <arc id="a" source="A" target="T"><graphics><position x="160" y="110"/></graphics></arc>
       <arc id="b" source="T" target="B"/></page></net></pnml>"#,
    r#"<pnml><net id="n"><place id="A"><graphics><position x="0" y="0"/></graphics></place>
       <place id="B"><graphics><position x="300" y="400"/></graphics></place>
       <transition id="T"><graphics><position x="300" y="0"/></graphics></transition>
       <arc id="a" source="A" target="T"><arcpath x="25" y="12"/><arcpath x="162" y="112"/><arcpath x="307" y="12"/></arc>
       <arc id="b" source="T" target="B"/></net></pnml>"#,
    r#"<project><gspn name="n"><nodes><place name="A" x="0" y="0"/><place name="B" x="30" y="40"/>
       <transition name="T" type="EXP" x="30.55" y="0"/></nodes><edges>
       <arc kind="INPUT" tail="A" head="T"><point x="16" y="11"/></arc><arc kind="OUTPUT" tail="T" head="B"/></edges></gspn></project>"#,
    "|0|\n|\nf 0 2 0 1 0 0 0\nA 0 1 1 0 0 0\nB 0 4 5 0 0 0\nT 1.0 1 0 1 0 4 1 0 0 0 0 0\n1 1 1 0\n2.5 2\n1\n1 2 0 0\n0\n",
];

/// The offsets of `B`, `T` and any bend from `A`, in thirds of the way from `A` to `T`.
fn offsets(drawing: Drawing<'_>) -> Vec<[f64; 2]> {
    let text = drawing.svg().text;
    let svg = Document::parse(&text).unwrap();
    let mut points = Vec::from_iter(shapes(&svg).into_iter().map(|shape| shape.1));
    let bend =
        of_class(&svg, "arc")[0].attribute("d").unwrap().split_once('Q').map(|x| numbers(x.1));
    points.extend(bend.map(|bend| [bend[0], bend[1]]));
    let unit = distance(points[0], points[2]) / 3.0;
    points[1..]
        .iter()
        .map(|point| [0, 1].map(|x| (10.0 * (point[x] - points[0][x]) / unit).round() / 10.0))
        .collect()
}

#[test]
fn a_file_keeps_its_own_coordinates() {
    for text in PLACED {
        let placed = net(text);
        assert_eq!(offsets(Drawing::new(&placed)), [[3.0, 4.0], [3.0, 0.0], [1.5, 1.0]], "{text}");
        assert_eq!(offsets(Drawing::new(&placed).coordinates(false))[0][1], 0.0);
        assert_eq!(Drawing::new(&placed).dot().text.matches("pos=").count(), 3);
        for format in [Format::Pnml, Format::Pnpro] {
            let converted = net(&format.write(&placed).unwrap().text);
            assert_eq!(offsets(Drawing::new(&converted)), [[3.0, 4.0], [3.0, 0.0]]);
        }
    }
    // Coordinates that are heaped up, missing or no numbers are as good as none.
    for (from, to) in
        [(r#"x="310""#, r#"x="10""#), (r#"x="310" y="410""#, ""), ("410", "NaN"), ("410", "1e300")]
    {
        assert_faithful(&net(&PLACED[0].replace(from, to)));
    }
}

#[test]
fn a_large_net_is_drawn_by_its_families() {
    let ring = shipped("ring", &[("queues", 5000.0)]);
    let summary = Drawing::new(&ring).svg();
    let svg = Document::parse(&summary.text).unwrap();
    assert!(shapes(&svg).iter().map(|shape| shape.0).eq(["Queue[…]", "Serve[…]"]));
    assert!(summary.text.contains("× 5000") && summary.notices[0].contains("5000 places"));
    assert_eq!(
        Drawing::new(&ring).max_nodes(10_000).svg().text.matches("class=\"place\"").count(),
        5000
    );

    let card = Drawing::new(&net(KINDS)).max_nodes(4).svg();
    assert!(
        card.text.contains("3 places, 4 transitions and 7 arcs") && !card.text.contains("<circle")
    );
}

#[test]
fn the_command_picks_the_format_by_flag_or_extension() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let repair =
        Reader::new().read(concat!(env!("CARGO_MANIFEST_DIR"), "/nets/repair.ppn")).unwrap();
    let draw = |args: &[&str]| call(&[&["draw", "nets/repair.ppn"], args].concat());
    assert_eq!(draw(&[]).stdout, Drawing::new(&repair).svg().text);
    assert_eq!(draw(&["--format", "dot"]).stdout, Drawing::new(&repair).dot().text);
    for (name, start) in [("a.SVG", "<svg"), ("a.dot", "digraph"), ("a.gv", "digraph")] {
        assert_eq!(draw(&["-o", &path(name)]).status, 0);
        assert!(std::fs::read_to_string(path(name)).unwrap().starts_with(start));
    }
    assert_eq!(
        [draw(&["-o", &path("a.png")]).status, draw(&["-o", &path("no/a.svg")]).status],
        [2, 1]
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
}

#[test]
fn a_place_that_is_only_read_has_a_dotted_line() {
    let text = Drawing::new(&net(KINDS)).svg().text;
    let svg = Document::parse(&text).unwrap();
    let [line] = of_class(&svg, "reading")[..] else { panic!("{text}") };
    let points = numbers(line.attribute("d").unwrap());
    for (name, end) in [("Many", &points[..2]), ("Now", &points[points.len() - 2..])] {
        let centre = shapes(&svg).into_iter().find(|shape| shape.0 == name).unwrap().1;
        assert!(distance(centre, [end[0], end[1]]) < 18.0, "{name}");
    }
}

#[test]
fn no_arc_runs_through_a_name_in_a_crowded_net() {
    let bridge = shipped("bridge", &[]);
    let text = Drawing::new(&bridge).svg().text;
    let svg = Document::parse(&text).unwrap();
    let arcs = of_class(&svg, "arc").into_iter().map(|x| numbers(x.attribute("d").unwrap()));
    let mut points = Vec::new();
    for arc in arcs {
        for line in arc.windows(4).step_by(2) {
            let at = |step: u8| {
                [0, 1].map(|x| line[x] + (line[x + 2] - line[x]) * f64::from(step) / 200.0)
            };
            points.extend((0..=200).map(at));
        }
    }
    for name in bridge.transitions() {
        let label =
            svg.descendants().find(|x| x.has_tag_name("text") && x.text() == Some(name)).unwrap();
        let [x, y] = ["x", "y"].map(|key| label.attribute(key).unwrap().parse::<f64>().unwrap());
        let width = 5.0 * name.len() as f64;
        let left = match label.attribute("text-anchor") {
            Some("start") => x,
            Some("end") => x - width,
            _ => x - width / 2.0,
        };
        let is_inside =
            |at: &[f64; 2]| (left..left + width).contains(&at[0]) && (y - 8.0..y).contains(&at[1]);
        assert!(!points.iter().any(is_inside), "{name}");
    }
}
