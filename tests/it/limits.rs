//! Past a limit the refusal comes before the memory is taken, and below it nothing is refused.

use parapetri::Reader;

use crate::support::net;

#[cfg(target_os = "linux")]
mod with_300_megabytes {
    use std::process::Command;

    use crate::command_line::{Finished, finished};

    fn run(path: &std::path::Path) -> Finished {
        let mut shell = Command::new("sh");
        let line = r#"ulimit -v 300000 && exec "$0" run "$1" --until 1 --threads 1"#;
        finished(
            shell.args(["-c", line, env!("CARGO_BIN_EXE_parapetri")]).arg(path).output().unwrap(),
        )
    }

    #[track_caller]
    fn assert_refused(text: &str, cause: &str) {
        let file = tempfile::Builder::new().suffix("big.ppn").tempfile().unwrap();
        std::fs::write(&file, text).unwrap();
        let Finished { status, stderr, .. } = run(file.path());
        assert!(
            status == 1 && stderr.contains("big.ppn:") && stderr.contains(cause),
            "{text}: {stderr}"
        );
    }

    #[test]
    fn each_limit_is_named() {
        let doubling = String::from_iter(
            (1..50).map(|n| format!("let f{n}(x) = f{0}(2 * x) + f{0}(2 * x + 1)\n", n - 1)),
        );
        for (text, cause) in [
            ("place P[i in 1..1e12]", "1.0e12 places"),
            ("place P[i in 1..6e7], Q[i in 1..6e7]", "with `Q` the net has about 1.2e8 places"),
            ("transition T[i in 1..1e5, j in 1..i] {}", "transitions, and it may have 100000000"),
            ("place P[i in 1..1e6, j in 1..1e6 if i == j]", "a family may range over 100000000"),
            (
                "place P[i in 1..1e6]; transition T[i in 1..1e6] { out P[j in 1..1e6] }",
                "1.0e12 arcs",
            ),
            (
                "place P; transition T[i in 1..50] { guard sum(j in 1..9e7: #P) > 0 }",
                "terms of sums",
            ),
            (
                "place P; measure m = mean(sum(i in 1..3e4: sum(j in 1..3e4: #P)))",
                "more terms than any net",
            ),
            ("param p = sum(i in 1..1e7: sum(j in 1..1e7: 1))", "more terms than any net"),
            (&format!("let f0(x) = x\n{doubling} place P = f49(1)"), "more terms than any net"),
            ("let f(x) = sum(i in 1..1e6: x)\n place P[i in 1..1e6] = f(i)", "steps to expand"),
            ("let f(x) = f(x + 1)\n place P = f(1)", "nests too deeply"),
            ("place P = 1e16", "initial tokens"),
            ("place P = 1e15; transition T { delay uniform(1, 2); in P }", "firings under way"),
        ] {
            assert_refused(text, cause);
        }
    }

    #[test]
    fn a_net_within_the_limits_runs_out_of_memory_in_words() {
        assert_refused("place P[i in 1..5e7]", "out of memory");
    }

    #[test]
    fn a_huge_or_endless_file_is_not_read() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(5 << 30).unwrap();
        assert!(run(file.path()).stderr.contains("4 GiB at most"));
        assert!(run("/dev/zero".as_ref()).stderr.contains("not a text file"));
    }
}

#[test]
fn a_few_large_members_do_not_make_a_family_large() {
    for hub in [1, 30_000, 60_000] {
        let star = format!(
            "place P[i in 1..6e4]; transition T[i in 1..6e4] {{ in P[i]; out P[j in 1..if(i == {hub}, 6e4, 0)] }}"
        );
        assert_eq!(net(&star).transitions().len(), 60_000);
    }
    net("place P; transition T { guard false && sum(i in 1..1e15: #P) > 0 }");
}

/// With a search through all others for each, these would take many minutes.
#[test]
fn parameters_may_be_many_and_in_any_order() {
    const COUNT: usize = 100_003;
    let order = || (1..COUNT).map(|at| at * 7919 % COUNT);
    let json = String::from_iter(order().map(|n| format!(r#""p{n}": "p{} + 1", "#, n - 1)));
    let json = format!(
        r#"{{"params": {{{json}"p0": 0}}, "places": [{{"name": "P", "tokens": "p{}"}}], "transitions": []}}"#,
        COUNT - 1
    );
    let andl = String::from_iter(order().map(|n| format!("int p{n} = p{} + 1;", n - 1)));
    let andl = format!("spn {{ constants: {andl} int p0 = 0; places: P = p{}; }}", COUNT - 1);
    for text in [json, andl] {
        let written =
            parapetri::Format::Ppn.write(&Reader::new().set("p0", 5.0).parse(&text).unwrap());
        assert!(written.unwrap().text.contains(&format!("place P = {}", COUNT + 4)));
    }
}

/// So would this.
#[test]
fn one_transition_may_reset_or_poll_many_places() {
    let places = Vec::from_iter((0..200_000).map(|place| format!("P{place}")));
    for last in ["RESET P*", "VOTE 2"] {
        let (declared, all) = (places.join(" 1\n"), places.join(" "));
        let text = format!("Places\n{declared}\nTransitions\nT:rate:1 IN {all} OUT {all} {last}");
        assert_eq!(net(&text).places().len(), places.len());
    }
}
