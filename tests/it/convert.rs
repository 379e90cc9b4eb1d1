//! Writing nets, and the `convert` command.

use parapetri::{Format, Net, Reader, Simulation};

use crate::command_line::{command, finished};
use crate::support::{SURE, assert_covers, assert_same_run, net, shipped, small_size, statistics};

fn outcome(net: &Net) -> serde_json::Value {
    statistics(&Simulation::new(net).until(40.0).seed(3).run().unwrap())
}

#[test]
fn every_shipped_net_keeps_its_results_through_our_formats_and_pnml() {
    let files = std::fs::read_dir("nets").unwrap().map(|entry| entry.unwrap().path());
    for file in files {
        let reader =
            small_size(&file).map_or(Reader::new(), |(name, value)| Reader::new().set(name, value));
        let original = reader.read(file).unwrap();
        let expected = outcome(&original);
        [Format::Ppn, Format::Json, Format::Pnml].into_iter().fold(original, |before, format| {
            let after = net(&format.write(&before).unwrap().text);
            assert!(
                outcome(&after) == expected && after.name() == before.name(),
                "{before:?} as {format:?}"
            );
            after
        });
    }
}

#[test]
fn odd_names_and_every_feature_survive() {
    let original = net(r##"net "a <b> & \"c\""
        firing race
        place "x[01]" = 2, "in" = 1, "id-0", "a\\b é", X[-1, 2]
        transition "1st <T>" {
          delay mixture(shifted(beta(alpha = 1, beta = 2), by = 0.5): 1, capped(histogram(0: 0, 9: 1), at = 3): 2)
          memory age; first 0.25; stop after 30; priority -2; weight 1 + #"in" ^ -1; guard !(#X[-1, 2] > 99)
          in "x[01]" weight 2; out "x[01]"; branch "id-0" count #"in" + 1, "a\\b é" count 0 weight 3
        }
        transition T { delay discrete(1 + #"id-0" % 2: 1, 2: 1); out X[-1, 2] }
        stop when #X[-1, 2] > 20
        measure "m 1" = if(ever(#"id-0" > 0), -wait("x[01]") - 1e-30, 1 / 0) + binomial(count(T), 2) * busy("1st <T>")"##);
    for format in [Format::Ppn, Format::Json, Format::Pnml] {
        assert_eq!(
            outcome(&net(&format.write(&original).unwrap().text)),
            outcome(&original),
            "{format:?}"
        );
    }
}

#[test]
fn a_gspn_goes_to_greatspn_and_back() {
    let text = "place A = 3, B, C
        transition Slow { delay exponential(rate = 0.5); servers infinite; in A; out B }
        transition Left { weight 1 + #C / 2; priority 4; guard #C < 5 && !(#A == 1); in B; out C }
        transition Right { priority 4; in B; inhibit C count 9; out A }
        transition Flush { delay uniform(1, 3); guard #C; in C count #C; out A count #C }
        transition Tick { delay exponential(rate = 1 + (#A > 1)) }
        measure m = 2 * mean(#A > 1) - mean(#C) + throughput(Slow)";
    assert_same_run(
        &net(&Format::Pnpro.write(&net(&format!("firing race\n{text}"))).unwrap().text),
        text,
    );

    let written = Format::Pnpro.write(&shipped("kanban", &[("cards", 1.0)])).unwrap();
    assert!(written.notices.iter().any(|notice| notice.contains("`Cards[1]`")));
    assert_covers(
        &Simulation::new(&net(&written.text)).confidence(SURE).run().unwrap(),
        "throughput",
        0.0925846346,
    );
}

#[test]
fn the_command_says_what_is_lost_and_never_damages_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let convert = |input: &str, out: &str| {
        finished(command(&["convert", input, &path(out)]).output().unwrap())
    };
    let done = convert("nets/repair.ppn", "repair.PNPRO");
    assert!(
        done.status == 0 && done.stderr.contains("no form for the measures `failures`"),
        "{}",
        done.stderr
    );
    let before = std::fs::read(path("repair.PNPRO")).unwrap();
    for (input, out, status, cause) in [
        ("nets/pipe.ppn", "repair.PNPRO", 1, "cannot hold the `hold` firing rule"),
        ("nets/bridge.ppn", "repair.PNPRO", 1, "transition `Deepen[1,1]`: the delay `weibull("),
        (&path("repair.PNPRO"), "./repair.PNPRO", 2, "never overwritten"),
        ("nets/pipe.ppn", "pipe.txt", 2, "the extension must be"),
        ("nets/pipe.ppn", "missing/pipe.json", 1, "cannot write it"),
    ] {
        let done = convert(input, out);
        assert!(done.status == status && done.stderr.contains(cause), "{}", done.stderr);
        assert_eq!(std::fs::read(path("repair.PNPRO")).unwrap(), before);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
