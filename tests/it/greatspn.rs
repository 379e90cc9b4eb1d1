//! GreatSPN's files, each against the same net written in our language.

use parapetri::{Format, Net, Reader, Simulation};

use crate::files::assert_refused;
use crate::support::{SURE, assert_covers, assert_notice, assert_same_run, net};

pub fn project(nodes: &str, edges: &str) -> String {
    format!(
        r#"<project name="p" version="121"><gspn name="main"><nodes>{nodes}</nodes><edges>{edges}</edges></gspn></project>"#
    )
}

/// One transition `T` that takes from a place of four tokens and gives back.
fn circle(attributes: &str) -> String {
    project(
        &format!(
            r#"<place name="P" marking="N / 2"/><constant name="N" consttype="INTEGER" value="K + 1"/>
            <constant name="K" consttype="INTEGER" value="8"/><constant name="mu" consttype="REAL" value="1/2"/><transition name="T" {attributes}/>"#
        ),
        r#"<arc kind="INPUT" tail="P" head="T"/><arc type="OUTPUT" tail="T" head="P" multiplicity="1"/>"#,
    )
}

#[test]
fn delay_is_a_rate_and_servers_are_infinite_unless_it_is_an_expression() {
    for (attributes, clauses) in [
        (r#"type="EXP""#, "delay exponential(rate = 1); servers infinite"),
        (r#"type="EXP" delay="mu" nservers="K / 3""#, "delay exponential(rate = 0.5); servers 2"),
        (
            r#"type="EXP" delay="4." nservers="Single" guard="True &amp;&amp; #P / 3 = 1""#,
            "delay exponential(rate = 4)",
        ),
        (r#"type="EXP" delay="2*#P""#, "delay exponential(rate = 8)"),
        (r#"type="EXP" delay="4*mu""#, "delay exponential(rate = 2)"),
        (
            r#"type="EXP" delay="when #P==1 : 7; when #P==4 : Max[2, Fract[1,2]]; ever 9;""#,
            "delay exponential(rate = 2)",
        ),
        (
            r#"type="EXP" delay="If[#P > 3, Binomial[#P, 2] - Factorial[2], 1]""#,
            "delay exponential(rate = 4)",
        ),
        (r#"type="GEN" delay="I[2.5]""#, "delay constant(2.5)"),
        (r#"type="GEN""#, "delay constant(1)"),
        (r#"type="GEN" delay="Erlang[2, 6]""#, "delay erlang(k = 6, mean = 3)"),
        (r#"type="GEN" delay="Pareto[2, 3]""#, "delay pareto(scale = 2, shape = 3)"),
        (r#"type="GEN" delay="Triangular[1, 5]""#, "delay triangular(min = 1, mode = 3, max = 5)"),
        (
            r#"type="GEN" delay="TruncatedExp[mu, 3]""#,
            "delay capped(exponential(mean = 2), at = 3)",
        ),
        (r#"type="GEN" delay="0.25*I[3] + 0.75 * I[5]""#, "delay discrete(3: 1, 5: 3)"),
        (r#"type="GEN" delay="Fract[1,4] * R[1, 5]""#, "delay uniform(1, 5)"),
    ] {
        assert_same_run(
            &net(&circle(attributes)),
            &format!("place P = 4\n transition T {{ in P; out P; {clauses} }}"),
        );
    }
    assert_notice(&net(&circle(r#"type="GEN" delay="I[1] + I[2]""#)), "does not integrate to 1");
}

#[test]
fn any_density_in_x_is_drawn_from() {
    for (density, mean) in
        [("4 * x * Exp[-2 * x]", 1.0), ("0.5 * I[4] + 1.5 * Pow[x, 2] * R[0, 1]", 2.375)]
    {
        let net = net(&circle(&format!(r#"type="GEN" delay="{density}""#)));
        assert!(net.notices().is_empty());
        let results = Simulation::new(&net)
            .steady("throughput(T)")
            .precision(0.003)
            .confidence(SURE)
            .run()
            .unwrap();
        assert_covers(&results, "throughput(T)", 1.0 / mean);
    }
}

const CHOICE: &str = "place Idle = 3, Busy, Done
    transition Start { delay exponential(rate = 2); servers infinite; in Idle; out Busy }
    transition Good { weight 3; priority 1; in Busy; out Done }
    transition Bad { priority 1; in Busy; out Idle }
    transition Full { priority 2; in Done count 2; inhibit Idle count 2; out Idle count 2 }
    transition Late { delay constant(1.5); in Done; out Idle }
    measure load = 2 * mean(#Idle == 0) - mean(#Done)";

#[test]
fn a_project_has_pages_templates_and_measures() {
    let arcs = [
        ("Idle", "Start", "Busy"),
        ("Busy", "Good", "Done"),
        ("Busy", "Bad", "Idle"),
        ("Done", "Late", "Idle"),
    ];
    let edges = arcs.map(|(from, by, to)| format!(r#"<arc kind="INPUT" tail="{from}" head="{by}"/><arc kind="OUTPUT" tail="{by}" head="{to}"/>"#));
    let text = project(
        r#"<template name="n" type="INTEGER" last-binding="5"/><template name="unused" type="REAL"/>
           <place name="Idle" marking="n"/><place name="Busy"/><place name="Done" marking=""/>
           <transition name="Start" type="EXP" delay="2"/><transition name="Good" type="IMM" weight="3"/><transition name="Bad" type="IMM"/>
           <transition name="Full" type="IMM" priority="2"/><transition name="Late" type="GEN" delay="I[1.5]"/>"#,
        &(edges.concat()
            + r#"<arc kind="INPUT" tail="Done" head="Full" mult="2"/><arc kind="INHIBITOR" tail="Idle" head="Full" mult="2"/>
           <arc kind="OUTPUT" tail="Full" head="Idle" mult="2"/>"#),
    );
    let text = text.replace("</project>", r#"<gspn name="other"/><measures gspn-name="main"><formulas>
        <formula language="PERFORMANCE_INDEX" comment="load" expr="2 P{#Idle == 0} - E{#Done}"/></formulas></measures></project>"#);
    let refusal = |reader: Reader| reader.parse(&text).unwrap_err();
    assert!(
        refusal(Reader::new()).is_in_settings()
            && refusal(Reader::new()).cause().ends_with("\n  main\n  other")
    );
    assert!(refusal(Reader::new().net("main")).cause().contains(
        "a value for `n`; give each with `--set NAME=VALUE` (last used in the editor: --set n=5)"
    ));
    assert_same_run(&Reader::new().net("main").set("n", 3.0).parse(&text).unwrap(), CHOICE);
}

#[test]
fn a_net_without_measures_has_all_its_figures_estimated() {
    let results =
        Simulation::new(&net(&circle(r#"type="EXP" delay="mu""#))).confidence(SURE).run().unwrap();
    assert!(results.measures.iter().map(|x| &x.name).eq(["mean(#P)", "throughput(T)"]));
    assert_covers(&results, "throughput(T)", 2.0);
}

pub const NET: &str = "|0|\nA comment.\n\n|\nf 1 3 1 5 2 0 0\nn 3 0.5 0.5 0
Idle|tag -1 1.0 1.0 1.0 1.0 0\nBusy 0 1.0 1.0 1.0 1.0 0\nDone 0 1.0 1.0 1.0 1.0 1 0\nlambda 2.0 0.5 0.5 0\nHigh 0.0 0.0 2\nLow 0.0 0.0 1
Start -1.0 0 0 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n -1 1 1 0\n2.0 2.0\n 1\n 1 2 0 0\n 0
Good 3.0 1 2 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n 1 2 0 0\n 1\n 1 3 0 0\n 0
Bad 1.0 1 2 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n 1 2 0 0\n 1\n 1 1 0 0\n 0
Full 1.0 1 1 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n 2 3 0 0\n 1\n 2 1 0 0\n 1\n 2 1 0 0
Late -5.100000e+02 0 127 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n 1 3 0 0\n 1\n 1 1 0 0\n 0\n";

#[test]
fn a_net_file_takes_its_expressions_from_the_def_file() {
    let folder = tempfile::tempdir().unwrap();
    let (net, def) = (folder.path().join("model.NET"), folder.path().join("model.DEF"));
    std::fs::write(&net, NET).unwrap();
    assert!(
        Reader::new()
            .read(&net)
            .unwrap_err()
            .cause()
            .contains("`Late`: its expression should be in the .def file")
    );
    std::fs::write(&def, "|5\nI[1.5]\n|256\n%\n|load 1.0 1.0 :\n2 P{#Idle = 0} - E{#Done};\n|\n")
        .unwrap();
    assert_same_run(&Reader::new().read(&net).unwrap(), CHOICE);
    assert_same_run(&Reader::new().read(&def).unwrap(), CHOICE);
}

#[test]
fn load_dependent_rates_follow_the_degree() {
    let text = "|0|\n|\nf 0 1 0 1 0 0 0\nP 5 1 1 1 1 0\nT 1.0 -3 0 1 1 1.0 1.0 1.0 1.0 1.0 1.0 0\n4.0\n2.0\n1 1 0 0\n0\n0\n";
    assert_same_run(
        &net(text),
        "place P = 5\n transition T { delay exponential(rate = if(#P == 1, 1, if(#P == 2, 4, 2))); in P }",
    );
}

#[test]
fn what_cannot_be_simulated_is_refused_by_name_and_place() {
    for (nodes, cause) in [
        (r#"@<place name="Pool" domain="Colours"/>"#, "there is no colour class `Colours`"),
        (r#"@<place name="Tank" type="CONTINUOUS"/>"#, "`Tank` is a fluid"),
        (
            r#"@<transition name="T" type="EXP" delay="Call[&quot;f&quot;, 1]"/>"#,
            "transition `T`: `Call` refers to outside code",
        ),
        (
            r#"@<transition name="T" type="GEN" delay="FN:law(3)"/>"#,
            "`FN:law(3)` refers to outside code",
        ),
        (r#"@<transition name="T" type="GEN" delay="Exp[x]"/>"#, "no density"),
        (r#"@<transition name="T" type="EXP" delay="lambda"/>"#, "there is no parameter `lambda`"),
    ] {
        assert_refused(&project(nodes, ""), cause);
    }
    assert_refused(
        "|0|\n|\nf 0 1 0 0 0 0 0\n@P 0 1 1 1 1 0 1.0 1.0 Colours\n",
        "place `P` holds coloured tokens",
    );
    assert_refused(
        "|0|\n|\nf 0 2 0 0 0 0 0\nP 0 1 1 1 1 0@\n",
        "the file ends where a place should be",
    );
}

#[test]
fn operators_have_greatspn_s_precedence_and_rounding() {
    for (guard, holds) in [
        ("! #P == 1", true),
        ("! #P == 4 || #P == 4", true),
        ("Mod[#P - 5, 3] == -1", true),
        ("Mod[#P - 5, 3] == 2", false),
        ("(#P - 11) / 2 == -3", true),
        ("7 / 2 * 2 == 6", true),
        ("-#P + 1 == -5", true),
    ] {
        let net = net(&circle(&format!(r#"type="EXP" guard="{guard}""#)));
        let firings = Simulation::new(&net).until(20.0).run().unwrap().firings;
        assert_eq!(firings > 0, holds, "{guard}");
    }
}

#[test]
fn a_written_project_keeps_the_meaning_of_our_operators() {
    let count = |net: &Net| Simulation::new(net).until(1e3).run().unwrap().firings;
    // Each guard holds while `A` has 5, 4 or 3 tokens, and not at 2.
    for guard in [
        "(#A - 6) % 7 > 3",
        "#A / 2 > 1.2",
        "-#A + 2 < 0",
        "floor((#A - 5) / 2) > -2",
        "!(#A == 2) && #A != 1",
    ] {
        let ours = net(&format!(
            "firing race \n place A = 5 \n transition T {{ delay constant(1); guard {guard}; in A }}"
        ));
        let theirs = net(&Format::Pnpro.write(&ours).unwrap().text);
        assert_eq!((count(&ours), count(&theirs)), (3, 3), "{guard}");
    }
}

#[test]
fn an_arc_of_a_net_file_can_name_a_parameter() {
    let text = "|0|\n|\nf 2 1 0 1 0 0 0\nJ 9 1 1 0\nK 3 1 1 0\nP 7 1 1 1 1 0
T 1.0 1 0 1 0 1.0 1.0 1.0 1.0 1.0 1.0 0\n20001 1 0 0\n0\n0\n";
    assert_same_run(
        &net(text),
        "place P = 7\n transition T { delay exponential(rate = 1); in P count 3 }",
    );
}

#[test]
fn a_colour_class_that_no_place_uses_changes_nothing() {
    let plain = circle(r#"type="EXP""#);
    let class =
        r#"<nodes><template name="n" type="INTEGER"/><color-class name="C" definition="c{1..n}"/>"#;
    assert_same_run(
        &net(&plain.replace("<nodes>", class)),
        "place P = 4\n transition T { in P; out P; delay exponential(rate = 1); servers infinite }",
    );
}
