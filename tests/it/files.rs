//! Reading nets: the two formats, their errors, and files as people save them.

use parapetri::{Delay, Net, Reader, Simulation};

use crate::support::{net, statistics};

const QUEUE_PPN: &str = r#"
net queue
firing hold
param load = 0.8 /* arrivals */
place Queue, Good, "Très mauvais"
transition Arrive { delay exponential(rate = load); inhibit Queue count 50; out Queue }
transition Serve
{
  delay uniform(0.5, 1.5)  // seconds
  servers 1
  guard #"Très mauvais" < 20
  in Queue
  branch Good weight 9,
         "Très mauvais"
}
measure waiting = wait(Queue)
"#;

const QUEUE_JSON: &str = r##"{
  "format": 1, "name": "queue", "firing": "hold",
  "params": {"load": "2 * half", "half": 0.4},
  "places": [{"name": "Queue", "tokens": "0"}, {"name": "Good"}, {"name": "Tr\u00e8s mauvais"}],
  "transitions": [
    {"name": "Arrive", "delay": "exponential(rate = load)",
     "inhibitors": [{"place": "Queue", "count": 50}], "outputs": [{"place": "Queue"}]},
    {"name": "Serve", "delay": "uniform(0.5, 1.5)", "servers": 1, "priority": 0, "weight": 1,
     "guard": "#\"Très mauvais\" < 20", "inputs": [{"place": "Queue", "count": 1, "weight": 1}],
     "branches": [{"place": "Good", "weight": 9}, {"place": "Très mauvais", "weight": 1}]}
  ],
  "measures": {"waiting": "wait(Queue)"}
}"##;

fn outcome(net: &Net) -> serde_json::Value {
    statistics(&Simulation::new(net).until(1000.0).run().unwrap())
}

#[test]
fn the_language_json_and_the_builder_make_the_same_net() {
    let mut built = Net::builder();
    built
        .param("load", 0.8)
        .place("Queue", 0)
        .place("Good", 0)
        .place("Très mauvais", 0)
        .measure("waiting", "wait(Queue)");
    built
        .transition("Arrive")
        .delay_formula("exponential(rate = load)")
        .inhibitor("Queue", 50)
        .output("Queue", 1);
    let serve = built
        .transition("Serve")
        .delay(Delay::Uniform { min: 0.5, max: 1.5 })
        .servers(1)
        .input("Queue", 1);
    serve.guard("#\"Très mauvais\" < 20").branch("Good", 1, 9.0).branch("Très mauvais", 1, 1.0);
    let expected = outcome(&net(QUEUE_PPN));
    assert_eq!(expected["places"]["Très mauvais"]["final"], 20);
    assert_eq!(outcome(&net(QUEUE_JSON)), expected);
    assert_eq!(outcome(&built.build().unwrap()), expected);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("net.PPN", QUEUE_PPN), ("net.txt", QUEUE_JSON)] {
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
        };
        let marked = format!("\u{feff}{text}");
        for bytes in [
            marked.clone().into_bytes(),
            text.replace('\n', "\r\n").into_bytes(),
            text.replace('\n', "\r").into_bytes(),
            text.chars().map(|c| c as u8).collect(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
        ] {
            let path = folder.path().join(name);
            std::fs::write(&path, bytes).unwrap();
            assert_eq!(outcome(&Reader::new().read(&path).unwrap()), outcome(&net(text)));
        }
    }
}

#[test]
fn families_take_ranges_conditions_and_arithmetic() {
    let net = net("param n = 3
        let odd(i) = i % 2 == 1
        transition Move[i in 1..n, j in i + 1..n if odd(i + j)] { in Cell[i]; out Cell[j], Cell[k in 4..n] }
        place Cell[i in 1..n] = sum(k in 1..i: k), Corner[-1, 0]");
    assert!(net.places().eq(["Cell[1]", "Cell[2]", "Cell[3]", "Corner[-1,0]"]));
    assert!(net.transitions().eq(["Move[1,2]", "Move[2,3]"]));
    assert_eq!(outcome(&net)["places"]["Cell[3]"]["final"], 1 + 3 + 6);
}

#[test]
fn settings_change_parameters_and_missing_delays() {
    let text =
        "net line\n param a = 1\n param b = 2 * a\n place P = b\n transition T { in P; servers 1 }";
    let net = Reader::new().set("a", 4.0).net("line").delay("constant(a)").parse(text).unwrap();
    assert_eq!(outcome(&net)["died"]["time"], 32.0);
    for (reader, cause) in [
        (Reader::new().set("aa", 1.0), "the net has no parameter `aa`; did you mean `a`?"),
        (Reader::new().net("ring"), "there is no net `ring`; the only one is `line`"),
        (Reader::new().delay("exponential(1)"), "could be the mean or the rate"),
    ] {
        let error = reader.parse(text).unwrap_err();
        assert!(error.is_in_settings() && error.cause().contains(cause), "{error}");
    }
}

/// `@` marks where the error must point.
#[track_caller]
pub fn assert_refused(marked: &str, cause: &str) {
    let (before, after) = marked.split_once('@').unwrap();
    let error = Reader::new().parse(&format!("{before}{after}")).unwrap_err();
    let spot =
        (before.split('\n').count(), before.rsplit('\n').next().unwrap().chars().count() + 1);
    assert!(error.cause().contains(cause), "{error}");
    assert_eq!((error.line(), error.column()), (Some(spot.0), Some(spot.1)), "{error}");
}

#[test]
fn errors_in_the_language_point_at_the_spot_and_name_the_cause() {
    for (clause, cause) in [
        ("in @Queu", "transition `T`: there is no place `Queu`; did you mean `Queue`?"),
        ("in @Disk[3]", "the family runs from `Disk[1]` to `Disk[2]`"),
        ("in Disk[@1.5]", "an index must be a whole number, not 1.5"),
        ("in @2 * Queue", "`Place count 2`"),
        ("in @Queue count 0", "count must be 1 or more, not 0"),
        ("servers #@Queue", "cannot read the marking"),
        ("memory @old", "there are `enabling`, `age`"),
        ("out Queue @weight 2", "only `in` and `branch` arcs have a weight"),
        ("@dealy constant(1)", "did you mean `delay`?"),
        ("delay @2", "a delay is a distribution"),
        ("delay @exponential(2)", "could be the mean or the rate"),
        ("delay @exponental(mean = 2)", "did you mean `exponential`?"),
        ("delay @weibull(k = 2, scale = 1)", "write `weibull(shape = ..., scale = ...)`"),
        (
            "delay @exponential(rate = -1)",
            "transition `T`: the rate of exponential must be above 0, not -1",
        ),
        ("delay @uniform(2, 1)", "at least its lower end"),
        ("delay constant(@bad)", "transition `T`: parameter `bad` is NaN"),
        ("delay constant(@lod)", "did you mean `load`?"),
        ("delay constant(1); @delay constant(2)", "`delay` is given twice"),
        ("guard @Queue > 0", "its tokens are written `#Queue`"),
        ("guard 1 < #Queue @< 3", "comparisons do not chain"),
        ("guard #Queue @= 3", "a comparison is written `==`"),
        ("servers @0", "servers must be 1 or more"),
        ("risk @1", "below 1"),
    ] {
        let text = format!(
            "param load = 1\nparam bad = 0 / 0\nplace Queue, Disk[d in 1..2]\ntransition T {{\n  {clause}\n}}"
        );
        assert_refused(&text, cause);
    }
    for (text, cause) in [
        (
            "place @P = 2.5",
            "place `P`: the number of initial tokens must be a whole number, not 2.5",
        ),
        ("place @P = -1", "0 or more"),
        ("place P\nplace @P", "already a place named `P`"),
        ("@# a comment", "a comment starts with `//`"),
        ("place P\ntransition T { in P\n@place Q", "is a `}` missing?"),
        ("place P\ntransition @T { servers infinite }", "would start without end"),
        ("place P\ntransition @T { branch P weight 0 }", "add up to 0"),
        ("place P\nmeasure m = #@P", "write `mean(#P)`"),
        ("place P\nmeasure m = count(@P)", "that is a place"),
        ("place P\nmeasure m = @thruput(P)", "did you mean `throughput`?"),
        ("place @P[i in 1..1e12]", "it may have 100000000 at most"),
        ("place P[i in @1..1e12 if false]", "a family may range over"),
        ("let f(x) = @f(x)\nplace P = f(1)", "does a definition use itself?"),
        ("firing @rce\nplace P", "there are `hold`, `race`"),
        ("transition @T { memory age }", "belong to `race` nets"),
    ] {
        assert_refused(text, cause);
    }
}

#[test]
fn errors_in_json_point_at_the_spot_and_name_the_cause() {
    for (members, cause) in [
        (
            r#"@"dealy": "constant(1)""#,
            "transition `T`: unknown key `dealy`; did you mean `delay`?",
        ),
        (r#""inputs": [{"place": @"Queu"}]"#, "did you mean `Queue`?"),
        (r#""inputs": [@{"count": 2}]"#, "the key `place` is missing"),
        (r#""inputs": [@"Queue"]"#, "expected an object"),
        (r#""outputs": [{"place": "Queue", "weight": @2}]"#, "the number of tokens is `count`"),
        (r#""delay": "constant(1 + @x)""#, "there is no parameter `x`"),
        (r#""delay": @2"#, "a delay is a distribution"),
        (r#""servers": @[1]"#, "expected a number or an expression"),
        (r#""priority": 1, @"priority": 2"#, "given twice"),
        (r#""memory": @"old""#, "is no memory policy"),
        (r#""weight": @NaN"#, "not valid JSON"),
    ] {
        assert_refused(
            &format!(
                "{{\"places\": [{{\"name\": \"Queue\"}}],\n \"transitions\": [{{\"name\": \"T\",\n {members}}}]}}"
            ),
            cause,
        );
    }
    assert_refused(r#"{"colours": [], "format": @2}"#, "this is format 2");
    assert_refused(r#"{"params": {@"a": "b", "b": "a"}}"#, "define each other");
    assert_refused(r#"@{"places": []}"#, "the key `transitions` is missing");
}

#[test]
fn deep_and_long_expressions_neither_crash_nor_get_cut() {
    for deep in [
        "(".repeat(100_000),
        "-".repeat(100_000),
        "2 * ".repeat(100_000),
        "abs(".repeat(100_000),
        "x[".repeat(100_000),
    ] {
        let error = Reader::new().parse(&format!("place P = {deep}1")).unwrap_err();
        assert!(error.cause().contains("200 deep at most"), "{error}");
    }
    let long = net(&format!("place P = 1\n measure m = mean(sqrt({}0))", "#P + ".repeat(90_000)));
    assert_eq!(outcome(&long)["measures"]["m"]["value"], 300.0);
}

#[test]
fn no_truncation_or_deletion_makes_a_reader_panic() {
    let lattice = include_str!("../../nets/lattice-boltzmann.ppn");
    let mut refused = 0;
    for text in [QUEUE_PPN, QUEUE_JSON, lattice] {
        for (at, c) in text.char_indices() {
            for damaged in [text[..at].into(), [&text[..at], &text[at + c.len_utf8()..]].concat()] {
                refused += Reader::new().parse(&damaged).map_err(|error| error.to_string()).is_err()
                    as usize;
            }
        }
    }
    assert!(refused > 2000);
}
