//! PNML and its dialects, each against the same net written in our language.

use parapetri::{Dialect, Firing, Reader, Simulation, Solver};

use crate::files::assert_refused;
use crate::support::{SURE, assert_covers, assert_notice, assert_same_run, net};

fn pnml(content: &str) -> String {
    format!(r#"<pnml><net id="n">{content}</net></pnml>"#)
}

pub const ISO: &str = r#"<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE pnml SYSTEM "never-fetched.dtd">
<pnml xmlns="http://www.pnml.org/version-2009/grammar/pnml"><net id="n" type="http://www.pnml.org/version-2009/grammar/ptnet">
  <page id="top">
    <arc id="a1" source="p1" target="t1"><inscription><graphics/><text> 2 </text></inscription></arc>
    <place id="p1"><name><text>Entrée</text></name><initialMarking><text>5</text></initialMarking></place>
    <transition id="t1"><name><text>twin</text></name></transition>
    <referencePlace id="r2" ref="r1"/><arc id="a2" source="t1" target="r2"/>
    <page id="inner">
      <place id="p2"/><referencePlace id="r1" ref="p2"/>
      <transition id="t2"><name><text>twin</text></name></transition>
      <arc id="a3" source="p2" target="t2"><arctype><text>reset</text></arctype></arc>
      <arc id="a4" source="p1" target="t2"><inscription><text>4</text></inscription><arctype><text>inhibitor</text></arctype></arc>
      <arc id="a5" source="t2" target="p1"/>
    </page>
  </page>
  <finalmarkings><marking><place idref="p2"><text>1</text></place></marking></finalmarkings>
</net></pnml>"#;

fn iso_twin(delay: &str) -> String {
    format!(
        "place Entrée = 5, p2
        transition t1 {{ delay {delay}; in Entrée count 2; out p2 }}
        transition t2 {{ delay {delay}; in p2 count #p2; inhibit Entrée count 4; out Entrée }}"
    )
}

#[test]
fn an_untimed_net_with_pages_and_references_gets_unit_rates_or_the_delay_given() {
    assert_same_run(&net(ISO), &iso_twin("exponential(rate = 1)"));
    assert_notice(&net(ISO), "the file has no timing");
    assert_same_run(
        &Reader::new().delay("uniform(1, 2)").parse(ISO).unwrap(),
        &iso_twin("uniform(1, 2)"),
    );
    assert_eq!(Reader::new().firing(Firing::Hold).parse(ISO).unwrap().firing(), Firing::Hold);
    assert_same_run(
        &Reader::new().set("Entrée", 9.0).parse(ISO).unwrap(),
        &iso_twin("exponential(rate = 1)").replace("= 5", "= 9"),
    );
}

#[test]
fn xml_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let utf16: Vec<u8> =
        format!("\u{feff}{ISO}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin: Vec<u8> = ISO.replace('\n', "\r\n").chars().map(|c| c as u8).collect();
    for (name, bytes) in
        [("a.PNML", utf16), ("b.xml", latin), ("c", format!("\u{feff}\n{ISO}").into_bytes())]
    {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        assert_same_run(
            &Reader::new().read(folder.path().join(name)).unwrap(),
            &iso_twin("exponential(rate = 1)"),
        );
    }
}

#[test]
fn a_woped_page_stands_for_the_transition_that_it_refines() {
    let text = pnml(
        r#"<place id="in"><initialMarking><text>3</text></initialMarking></place><place id="out"/><transition id="sub"/>
        <arc id="a" source="in" target="sub"/><arc id="b" source="sub" target="out"/>
        <page id="sub"><net id="m"><place id="in"/><place id="out"/><transition id="step"/>
        <arc id="c" source="in" target="step"/><arc id="d" source="step" target="out"/></net></page>"#,
    );
    assert_same_run(
        &net(&text),
        "place in = 3, out\n transition step { delay exponential(rate = 1); in in; out out }",
    );
}

fn pipe(token: &str) -> String {
    let label = |tag: &str, value: &str| format!("<{tag}><value>{value}</value></{tag}>");
    let arc = |from: &str, to: &str, count: &str, kind: &str| {
        format!(
            r#"<arc id="{from}{to}" source="{from}" target="{to}">{}<type value="{kind}"/></arc>"#,
            label("inscription", count)
        )
    };
    let timed = label("timed", "true");
    pnml(&[
        format!(r#"{token}<definition id="speed" expression="2.5E-1"/>"#),
        format!(r#"<place id="Queue">{}{}</place><place id="Out"/>"#, label("initialMarking", "Red,0,Default,2"), label("capacity", "4")),
        format!(r#"<transition id="Arrive">{timed}{}</transition>"#, label("rate", "(cap(Queue) - #(Queue@Default)) / 2 + 1")),
        format!(r#"<transition id="Serve">{timed}{}<toolspecific tool="PIPE" rateDefinition="speed"/></transition>"#, label("infiniteServer", "true")),
        format!(r#"<transition id="Keep">{}</transition><transition id="Drop">{}</transition>"#, label("rate", "3"), label("timed", "false")),
        arc("Arrive", "Queue", "Default,1", "normal") + &arc("Queue", "Serve", "", "normal") + &arc("Serve", "Out", "1", "normal"),
        arc("Out", "Keep", "1", "normal") + &arc("Out", "Drop", "1", "normal") + &arc("Queue", "Drop", "Default,3", "inhibitor"),
    ].concat())
}

#[test]
fn pipe_has_rates_single_servers_and_capacities_and_its_versions_differ_on_inhibitors() {
    let twin = |threshold: u32| {
        format!("place Queue = 2, Out
        transition Arrive {{ delay exponential(rate = (4 - #Queue) / 2 + 1); inhibit Queue count 4; out Queue }}
        transition Serve {{ delay exponential(rate = 0.25); servers infinite; in Queue; out Out }}
        transition Keep {{ weight 3; in Out }}
        transition Drop {{ in Out; inhibit Queue count {threshold} }}")
    };
    let (four, five) =
        (pipe(r#"<token id="Default" enabled="true"/>"#), pipe(r#"<token id="Default"/>"#));
    assert_same_run(&net(&four), &twin(3));
    assert_same_run(&net(&five), &twin(1));
    assert_notice(&net(&five), "--dialect pipe4");
    assert_same_run(&Reader::new().dialect(Dialect::Pipe4).parse(&five).unwrap(), &twin(3));
    assert_same_run(&net(&pipe("").replace("inhibitor", "inhibition")), &twin(3));
}

fn mined(version: &str, kind: &str, parameters: &str, settings: &str) -> String {
    pnml(&format!(
        r#"{settings}<transition id="T"><toolspecific tool="StochasticPetriNet" version="{version}">
        <property key="distributionType">{kind}</property><property key="distributionParameters">{parameters}</property></toolspecific></transition>"#
    ))
}

#[test]
fn prom_and_pm4py_mean_different_things_by_the_same_tags() {
    for (kind, parameters, dialect, delay) in [
        ("EXPONENTIAL", "4", Dialect::Prom, "exponential(mean = 4)"),
        ("EXPONENTIAL", "4", Dialect::Pm4py, "exponential(rate = 4)"),
        ("UNIFORM", "2;3", Dialect::Prom, "uniform(2, 3)"),
        ("UNIFORM", "2;3", Dialect::Pm4py, "uniform(2, 5)"),
        ("LOGNORMAL", "1;0.5", Dialect::Prom, "lognormal(mu = 1, sigma = 0.5)"),
        ("LOGNORMAL", "0.5;2;1", Dialect::Pm4py, "shifted(lognormal(mu = 0, sigma = 0.5), by = 2)"),
        ("GAMMA", "2;3", Dialect::Prom, "gamma(shape = 2, scale = 3)"),
        ("GAMMA", "2;1;3", Dialect::Pm4py, "shifted(gamma(shape = 2, scale = 3), by = 1)"),
        ("NORMAL", "9;2", Dialect::Prom, "normal(mean = 9, sd = 2)"),
    ] {
        let (text, twin) =
            (mined("0.2", kind, parameters, ""), format!("transition T {{ delay {delay} }}"));
        let told = Reader::new().dialect(dialect).parse(&text).unwrap();
        assert_same_run(&told, &twin);
        assert!(told.notices().is_empty());
        match kind {
            "EXPONENTIAL" | "UNIFORM" => {
                assert_notice(&net(&text), "`--dialect pm4py` or `--dialect prom`")
            }
            _ => assert_same_run(&net(&text), &twin),
        }
    }
    let settings = r#"<toolspecific tool="StochasticPetriNet"><property key="timeUnit">hours</property></toolspecific>"#;
    for text in [mined("0.1", "EXPONENTIAL", "4", ""), mined("0.2", "EXPONENTIAL", "4", settings)] {
        assert_same_run(&net(&text), "transition T { delay exponential(mean = 4) }");
    }
}

#[test]
fn what_cannot_be_read_faithfully_is_refused_by_name_and_place() {
    let policy = r#"@<toolspecific tool="StochasticPetriNet"><property key="executionPolicy">lottery</property></toolspecific>"#;
    for (text, cause) in [
        (
            pnml(r#"<place id="P">@<hlinitialMarking><text>1'a</text></hlinitialMarking></place>"#),
            "a text without a `structure`",
        ),
        (pnml(r#"<place id="P"/>@<arc source="P" target="T"/>"#), "leads to `T`"),
        (pnml(r#"<place id="P"/>@<transition id="P"/>"#), "`P` is used twice"),
        (pnml(r#"<referencePlace id="R" ref="R"/>@<arc source="R" target="R"/>"#), "in a circle"),
        (pnml(r#"<transition id="T">@<delay>5</delay></transition>"#), "names no distribution"),
        (mined("0.2", "NORMAL", "1;1", policy), "`lottery`"),
        (
            mined("0.1", "SINUSOIDAL_SERIES", "1", "").replace("<toolspecific", "@<toolspecific"),
            "`SINUSOIDAL_SERIES`",
        ),
        (
            r#"<!DOCTYPE pnml [@<!ENTITY a "aaaa">]><pnml>&a;</pnml>"#.into(),
            "never expanded or fetched",
        ),
        (format!("<pnml>{}@{}", "<a>".repeat(199), "<a>".repeat(100_000)), "200 deep at most"),
        ("<pnml><net>@</pnml>".into(), "not valid XML"),
    ] {
        assert_refused(&text, cause);
    }
}

#[test]
fn pipe_5_disables_a_transition_whose_input_place_is_empty() {
    let text = pnml(
        r#"<token id="Default"/><place id="Buffer"/>
        <transition id="Ship"><timed><value>true</value></timed></transition>
        <arc source="Buffer" target="Ship"><inscription><value>Default,#(Buffer)</value></inscription></arc>"#,
    );
    for (dialect, fires) in [(Dialect::Pipe4, true), (Dialect::Pipe5, false)] {
        let net = Reader::new().dialect(dialect).parse(&text).unwrap();
        assert_eq!(Simulation::new(&net).until(50.0).run().unwrap().firings > 0, fires);
    }
}

/// `Slow` has weight 9 and a mean of 100; `Fast` has weight 1 and a mean of 0.01.
fn choice(settings: &str, [slow, fast]: [f64; 2]) -> String {
    let transition = |name: &str, parameter: f64, weight: u32| {
        format!(
            r#"<transition id="{name}"><toolspecific tool="StochasticPetriNet" version="0.2">
            <property key="distributionType">EXPONENTIAL</property><property key="weight">{weight}</property>
            <property key="distributionParameters">{parameter}</property></toolspecific></transition>
            <arc source="P" target="{name}"/><arc source="{name}" target="P"/>"#
        )
    };
    let place = r#"<place id="P"><initialMarking><text>1</text></initialMarking></place>"#;
    pnml(&[settings, place, &transition("Slow", slow, 9), &transition("Fast", fast, 1)].concat())
}

#[test]
fn preselection_chooses_by_weight_before_it_draws_a_delay() {
    let policy = r#"<toolspecific tool="StochasticPetriNet"><property key="executionPolicy">global preselection</property></toolspecific>"#;
    let (pm4py, prom) = (choice("", [0.01, 100.0]), choice(policy, [100.0, 0.01]));
    let rates = |reader: Reader, text: &str| {
        let solution = Solver::new(&reader.parse(text).unwrap()).solve().unwrap();
        ["Slow", "Fast"].map(|name| solution.transition(name).unwrap().throughput)
    };
    let cycle = 0.9 * 100.0 + 0.1 * 0.01;
    for (dialect, text) in [(Dialect::Pm4py, &pm4py), (Dialect::Prom, &prom)] {
        let [slow, fast] = rates(Reader::new().dialect(dialect), text);
        assert!((slow * cycle - 0.9).abs() < 1e-9 && (fast * cycle - 0.1).abs() < 1e-9);
        let [slow, fast] = rates(Reader::new().dialect(dialect).firing(Firing::Race), text);
        assert!((slow - 0.01).abs() < 1e-9 && (fast - 100.0).abs() < 1e-9);
    }
}

#[test]
fn prom_s_samples_and_ptpn_s_gamma_have_their_means() {
    let gamma = pnml(
        r#"<transition id="T"><toolspecific tool="PTPNperfbound"><time_function type="gamma">
        <param name="k"><text>2.5</text></param><param name="theta"><text>4</text></param>
        </time_function></toolspecific></transition>"#,
    );
    for (text, mean) in [
        (mined("0.1", "HISTOGRAM", "1;1;7", ""), 3.0),
        (mined("0.1", "GAUSSIAN_KERNEL", "40;50;55;75", ""), 55.0),
        (gamma, 10.0),
    ] {
        let simulation = Simulation::new(&net(&text)).steady("throughput(T)").confidence(SURE);
        assert_covers(&simulation.run().unwrap(), "throughput(T)", 1.0 / mean);
    }
}

#[test]
fn timing_that_is_not_understood_is_noted() {
    for label in [
        r#"<duration>5</duration>"#,
        r#"<toolspecific tool="Unheard"><firingTime mean="5"/></toolspecific>"#,
    ] {
        let text = pnml(&format!(r#"<transition id="T">{label}</transition>"#));
        assert_notice(&net(&text), "not known here");
    }
}

#[test]
fn small_departures_from_the_standard_are_read() {
    let nodes = r#"<place id="P"><initialMarking><text>2</text></initialMarking></place>
        <transition id="T"/><arc id="" source="P" target="T"/>"#;
    let high_level = "http://www.pnml.org/version-2009/grammar/highlevelnet";
    for text in [
        format!(r#"<net id="n">{nodes}</net>"#),
        format!(r#"<pnml><net id="n" type="{high_level}">{nodes}</net></pnml>"#),
    ] {
        assert_same_run(
            &net(&text),
            "place P = 2\n transition T { delay exponential(rate = 1); in P }",
        );
    }
}
