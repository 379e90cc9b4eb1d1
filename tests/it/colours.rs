//! Coloured nets, against the same nets written with families.

use parapetri::{Drawing, Format, Net, Reader, Report, Simulation, Solution, Solver};

use crate::files::assert_refused;
use crate::greatspn::project;
use crate::support::{assert_notice, json, net, on_every_engine};

const TWIN: &str = include_str!("../data/relay/relay.ppn");
const PNPRO: &str = include_str!("../data/relay/relay.PNPRO");
const PNML: &str = include_str!("../data/relay/relay.pnml");
const CANDL: &str = include_str!("../data/relay/relay.candl");
pub const RELAYS: [&str; 3] = [PNPRO, PNML, CANDL];

fn solved(net: &Net) -> Solution {
    Solver::new(net).solve().unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs().max(1.0), "{found}, not {expected}");
}

/// A project with the class `C` of `c1` to `c{size}`, the variables `x` and `y`, and a place `P`.
fn with_class(size: u32, marking: &str, nodes: &str, edges: &str) -> String {
    let declarations = format!(
        r#"<color-class name="C" definition="circular c{{1..{size}}}"/>
        <color-var name="x" domain="C"/><color-var name="y" domain="C"/>
        <place name="P" domain="C" marking="{}"/>"#,
        escaped(marking)
    );
    project(&(declarations + nodes), edges)
}

pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}

/// Arcs by which `T` takes a token of colour `x` from `P` and puts it back.
const LOOP: &str = r#"<arc kind="INPUT" tail="P" head="T" mult="&lt;x>"/><arc kind="OUTPUT" tail="T" head="P" mult="&lt;x>"/>"#;

#[test]
fn all_three_formats_unfold_to_the_net_of_families() {
    let expected = Solver::new(&net(TWIN)).until(1.5).solve().unwrap();
    for text in RELAYS {
        let found = Solver::new(&net(text)).until(1.5).solve().unwrap();
        assert_eq!((found.states, found.edges), (expected.states, expected.edges));
        for (name, place) in expected.places() {
            assert_close(found.place(name).unwrap().mean, place.mean);
        }
        assert_eq!(found.transitions().len(), 12);
        for (name, transition) in expected.transitions() {
            assert_close(found.transition(name).unwrap().throughput, transition.throughput);
        }
    }
}

#[test]
fn an_unfolded_net_is_the_same_on_every_engine_and_after_conversion() {
    let relay = net(PNPRO);
    let firings = on_every_engine(Simulation::new(&relay).until(200.0)).firings;
    assert!(firings > 300);
    for format in [Format::Ppn, Format::Json] {
        let back = net(&format.write(&relay).unwrap().text);
        assert_eq!(Simulation::new(&back).until(200.0).run().unwrap().firings, firings);
    }
}

#[test]
fn coloured_files_read_the_same_however_they_were_saved() {
    let states = solved(&net(TWIN)).states;
    for text in RELAYS {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = Vec::from_iter(windows.encode_utf16().flat_map(u16::to_be_bytes));
        for bytes in [windows.as_bytes(), &utf16] {
            assert_eq!(solved(&Reader::new().read_from(bytes, "relay").unwrap()).states, states);
        }
    }
}

#[test]
fn a_measure_takes_one_colour_or_the_sum_over_a_family() {
    for text in [TWIN, PNPRO, PNML, CANDL] {
        let solution = Solver::new(&net(text))
            .measure("tokens", "mean(#Ready + #Sent)")
            .measure("one", "mean(#Sent[h1,h2])")
            .measure("row", "mean(sum(to in Host: #Sent[h1,to]))")
            .measure("all", "mean(#Sent)")
            .measure("balance", "throughput(Send) - throughput(Arrive)")
            .measure("flow", "throughput(Send) / throughput(Send[h2,h3])")
            .solve()
            .unwrap();
        let value = |name: &str| solution.measure(name).unwrap();
        assert_close(value("tokens"), 3.0);
        assert_close(value("balance"), 0.0);
        // In the long run the three hosts are alike, and so are the six pairs.
        assert_close(value("row"), value("all") / 3.0);
        assert_close(value("one"), value("all") / 6.0);
        assert_close(value("flow"), 6.0);
    }
}

#[test]
fn tables_and_drawings_show_the_folded_net_and_the_members_on_request() {
    let relay = net(PNPRO);
    let results = Simulation::new(&relay).until(50.0).run().unwrap();
    let folded = Report::new(&results).to_string();
    assert!(folded.contains("\nSent ") && !folded.contains("Sent[h1,h2]"), "{folded}");
    let unfolded = Report::new(&results).members(true).to_string();
    assert!(unfolded.contains("Sent[h1,h2]") && unfolded.contains("Send[x,y]"), "{unfolded}");
    assert!(!Drawing::new(&relay).svg().text.contains("Sent[h1,h2]"));
    assert!(Drawing::new(&relay).members(true).svg().text.contains("Sent[h1,h2]"));

    let members = results.places().filter(|(name, _)| name.starts_with("Sent["));
    let sum: f64 = members.map(|(_, place)| place.mean).sum();
    assert_close(json(&results)["place_totals"]["Sent"]["mean"].as_f64().unwrap(), sum);
}

#[test]
fn initial_tokens_are_set_for_one_colour_or_for_each() {
    let tokens = |reader: Reader| {
        let solver = Solver::new(&reader.parse(PNPRO).unwrap());
        solver.measure("n", "mean(#Ready + #Sent)").solve().unwrap().measure("n").unwrap()
    };
    assert_close(tokens(Reader::new().set("Ready[h3]", 1.0)), 4.0);
    assert_close(tokens(Reader::new().set("Ready", 2.0)), 6.0);
}

#[test]
fn a_rate_that_depends_on_colours_is_scaled_by_the_servers_unless_it_reads_the_marking() {
    for (rate, first, second) in [
        ("If[x == c1, 2, 5]", 3.0 * 2.0, 4.0 * 5.0),
        ("#P", 7.0, 7.0),
        ("CN[x] * Card[#P]", 7.0, 2.0 * 7.0),
    ] {
        let transition = format!(r#"<transition name="T" type="EXP" delay="{rate}"/>"#);
        let solution = solved(&net(&with_class(2, "3 <c1> + 4 <c2>", &transition, LOOP)));
        assert_close(solution.transition("T[c1]").unwrap().throughput, first);
        assert_close(solution.transition("T[c2]").unwrap().throughput, second);
    }
}

#[test]
fn sums_differences_subclasses_and_filters_give_their_tokens() {
    for (marking, expected) in [
        ("<All>", [1.0, 1.0, 1.0, 1.0]),
        ("2 <All> - <b1>", [2.0, 2.0, 1.0, 2.0]),
        ("<A> + 3 <b2>", [1.0, 1.0, 0.0, 3.0]),
        ("<All - a2>", [1.0, 0.0, 1.0, 1.0]),
        ("<All>[@ in B]", [0.0, 0.0, 1.0, 1.0]),
    ] {
        let nodes = format!(
            r#"<color-class name="C" definition="a{{1..2}} is A + b{{1..2}} is B"/>
            <place name="P" domain="C" marking="{}"/><transition name="T" type="EXP" delay="1"/>"#,
            escaped(marking)
        );
        let solution = solved(&net(&project(&nodes, "")));
        let tokens = ["a1", "a2", "b1", "b2"].map(|x| solution.place(&format!("P[{x}]")).unwrap());
        assert_eq!(tokens.map(|place| place.mean), expected, "{marking}");
    }
}

/// Six variables of 100 colours have 10^12 bindings, and the guard leaves 100.
#[test]
fn a_guard_is_joined_while_its_variables_are_bound() {
    let variables = (1..=4).map(|v| format!(r#"<color-var name="v{v}" domain="C"/>"#));
    let guard = "x == v1++ && v1 == v2 && v2-- == v3 && v3 == v4 && v4 == y";
    let transition = format!(r#"<transition name="T" type="EXP" guard="{}"/>"#, escaped(guard));
    let text = with_class(100, "<All>", &(String::from_iter(variables) + &transition), LOOP);
    assert_eq!(net(&text).transitions().len(), 100);
}

#[test]
fn a_binding_whose_colours_never_arrive_is_left_out() {
    let transition = r#"<transition name="T" type="EXP"/>"#;
    assert!(net(&with_class(9, "<c4>", transition, LOOP)).transitions().eq(["T[c4]"]));

    let never = r#"<transition name="T" type="EXP" guard="x != c4"/>"#;
    let dead = net(&with_class(9, "<c4>", never, LOOP));
    assert_notice(&dead, "no binding can ever fire");
    assert_eq!(solved(&dead).transition("T").unwrap().throughput, 0.0);
}

#[test]
fn a_member_that_was_left_out_counts_as_0() {
    let transition = r#"<transition name="T" type="EXP" delay="If[x == c2, -1, 3]"/>"#;
    let net = net(&with_class(3, "<c1> + <c2>", transition, LOOP));
    assert_notice(&net, "a rate below 0");
    let measure = |formula: &str| Solver::new(&net).measure("m", formula).solve();
    for (formula, expected) in [
        ("throughput(T[c2])", 0.0),
        ("throughput(T[c3])", 0.0),
        ("sum(c in C: throughput(T[c]))", 3.0),
    ] {
        assert_close(measure(formula).unwrap().measure("m").unwrap(), expected);
    }
    for formula in ["throughput(T[c4])", "throughput(T[c1,c1])"] {
        let error = measure(formula).unwrap_err().to_string();
        assert!(error.contains("the family is `T[x in C]`"), "{error}");
    }
}

#[test]
fn a_sum_runs_over_a_class_of_numbers_or_a_subclass() {
    let total = |text: &str, formula: &str| {
        Solver::new(&net(text)).measure("m", formula).solve().unwrap().measure("m").unwrap()
    };
    let numbers = "colspn [n] { colorsets: Size = {2, 3, 7}; variables: Size : s;
        places: Size P = 1`2 ++ 5`7; transitions: T : : [P - {s}] & [P + {s}] : 1; }";
    assert_close(total(numbers, "mean(sum(n in Size: n * #P[n]))"), 2.0 + 5.0 * 7.0);
    let subclasses = project(
        r#"<color-class name="C" definition="a{1..2} is A + b{1..2} is B"/>
        <place name="P" domain="C" marking="&lt;A> + 3 &lt;b2>"/><transition name="T" type="EXP"/>"#,
        "",
    );
    assert_close(total(&subclasses, "mean(sum(c in B: #P[c]))"), 3.0);
}

#[test]
fn an_unfolding_past_the_limits_is_refused_at_its_transition() {
    let nodes = r#"<color-var name="z" domain="C"/><color-class name="D" definition="C * C * C"/>
        <place name="Q" domain="D"/>@<transition name="Flood" type="EXP"/>"#;
    let arc = r#"<arc kind="OUTPUT" tail="Flood" head="Q" mult="&lt;x, y, z>"/>"#;
    assert_refused(&with_class(5000, "<c1>", nodes, arc), "transition `Flood`");
}

#[test]
fn errors_point_at_the_line_of_the_coloured_file() {
    for (text, right, wrong, cause) in [
        (PNPRO, "&lt;h2&gt;", "&lt;h7&gt;", "h7"),
        (PNPRO, "&lt;y++&gt;", "&lt;y, x&gt;", "Arrive"),
        (PNPRO, "x != y", "x != z", "`z`"),
        (PNPRO, r#"domain="Pair""#, r#"domain="Pairs""#, "Pairs"),
        (PNML, r#"declaration="h2""#, r#"declaration="h7""#, "h7"),
        (PNML, r#"declaration="Pair""#, r#"declaration="Pairs""#, "Pairs"),
        (CANDL, "1`h2", "1`h7", "h7"),
        (CANDL, "{+y}", "{(y, x)}", "Arrive"),
        (CANDL, "differ(x, y)", "differs(x, y)", "did you mean `differ`"),
        (CANDL, "a != b", "a != bb", "`bb`"),
    ] {
        let error = Reader::new().parse(&text.replacen(right, wrong, 1)).unwrap_err();
        let line = text.lines().position(|line| line.contains(right)).unwrap() + 1;
        assert!(error.cause().contains(cause) && error.line() == Some(line), "{wrong}: {error}");
    }
}

#[test]
fn a_formula_stands_in_for_a_rate_that_calls_outside_code() {
    let transition = r#"<transition name="T" type="EXP" delay="2 * Call[&quot;speed&quot;]"/>"#;
    let text = with_class(2, "3 <c1> + 4 <c2>", transition, LOOP);
    let refusal = Reader::new().parse(&text).unwrap_err();
    assert!(refusal.cause().contains("`--rate 'T=FORMULA'`"), "{refusal}");

    for (name, formula, expected) in [
        ("T", "5", 5.0),
        ("speed", "5", 10.0),
        ("T", "#P[x] * sum(other in C: #P[other])", 4.0 * 7.0),
        ("T", "mass_action(0.5)", 0.5 * 4.0),
        ("T", "exponential(mean = 4)", 0.25),
    ] {
        let solution = solved(&Reader::new().rate(name, formula).parse(&text).unwrap());
        assert_close(solution.transition("T[c2]").unwrap().throughput, expected);
    }
    let wrong = |formula: &str| Reader::new().rate("T", formula).parse(&text).unwrap_err();
    assert!(wrong("#P[w]").cause().contains("it may use `x`"), "{}", wrong("#P[w]"));
    assert!(wrong("if(x == c1, 1, -1)").cause().contains("-1"));
    let unused = Reader::new().rate("T", "1").rate("sped", "1").parse(&text).unwrap_err();
    assert!(unused.is_in_settings() && unused.cause().contains("did you mean `speed`"), "{unused}");
}

#[test]
fn pipe_s_token_classes_are_colours() {
    let text = r#"<pnml><net><token id="Red" enabled="true"/><token id="Blue" enabled="true"/>
        <place id="A"><initialMarking><value>Red,3,Blue,1</value></initialMarking></place><place id="B"/>
        <transition id="T"><timed><value>true</value></timed><rate><value>1</value></rate></transition>
        <arc id="a" source="A" target="T"><inscription><value>Red,2,Blue,0</value></inscription></arc>
        <arc id="b" source="T" target="B"><inscription><value>Red,0,Blue,5</value></inscription></arc>
        </net></pnml>"#;
    let solution = solved(&net(text));
    let tokens = ["A[Red]", "A[Blue]", "B[Red]", "B[Blue]"].map(|x| solution.place(x).unwrap());
    assert_eq!(tokens.map(|place| place.mean), [1.0, 1.0, 0.0, 5.0]);
}

#[test]
fn named_sets_index_families_in_their_order() {
    let text = "set Grade = good, fair, poor
        place Roof[g in Grade] = g == good
        transition Decay[g in Grade if g < poor] { delay constant(g); in Roof[g]; out Roof[g + 1] }
        measure worn = first(#Roof[poor] == 1)";
    let roof = net(text);
    assert!(roof.transitions().eq(["Decay[good]", "Decay[fair]"]));
    let results = Simulation::new(&roof).until(10.0).run().unwrap();
    assert_eq!(results.measure("worn").unwrap().value, Some(1.0 + 2.0));
    assert_refused(&text.replace("#Roof[poor]", "#Roof[@por]"), "did you mean `poor`");
}
