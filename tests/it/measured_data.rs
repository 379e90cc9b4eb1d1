//! Delays and parameters from CSV files.

use std::fs;

use parapetri::{Format, Net, NetError, Reader, Simulation, Sweep};

use crate::command_line::{command, finished};
use crate::support::{assert_same_run, net, statistics};

const JOBS: &str = r#"firing race
    transition Job { delay samples("times.csv", "minutes") }
    measure jobs = count(Job)"#;
const CLEAN: &str = "job,minutes\na,2.5\nb,1200.5\nc,2.5\nd,7\n";
const TWIN: &str =
    "transition Job { delay discrete(2.5: 2, 7: 1, 1200.5: 1) }; measure jobs = count(Job)";

fn with_data(text: &str, data: impl AsRef<[u8]>) -> Result<Net, NetError> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("times.csv"), data).unwrap();
    fs::write(folder.path().join("net.ppn"), text).unwrap();
    Reader::new().read(folder.path().join("net.ppn"))
}

#[test]
fn samples_are_drawn_with_equal_chances_however_the_file_was_saved() {
    let run = |net: &Net| statistics(&Simulation::new(net).until(1e5).run().unwrap());
    let expected = run(&net(&format!("firing race \n {TWIN}")));
    let tabs = "\u{feff}job\tMinutes\r\na\t2,5\r\nb\t1 200,5\r\nc\t2,5\r\nd\t7\r\n";
    let utf16 = Vec::from_iter(tabs.encode_utf16().flat_map(u16::to_le_bytes));
    for data in [
        CLEAN.as_bytes(),
        b"job;minutes\na;2,5\nb;1.200,5\nc;2,5\nd;7",
        b"sep=;\nRepairs, March;;\n;;\n\nJOB; MINUTES ;\nd;7;\n;;\nb;1200,50;\nc;2,5;\na;2,5;\n\nSource: log;;\n",
        b"minutes\r2,5\r7\r1200,5\r2,5\r",
        b"\"note\",\"minutes\"\n\"two\nlines\",\"1,200.5\"\ncaf\xe9,2.5\nopen,\nx,25e-1\ny, 7\n",
        b"# minutes\n2.5e+00\n7e+00\n# a remark\n1.2005e+03\n2.5e+00\n",
        b"job,minutes\n# 1,2.5\n\"5\"\" pipe\",1200.5\n6\" pipe,2.5\n# 4,7\n",
        &utf16,
    ] {
        assert_eq!(run(&with_data(JOBS, data).unwrap()), expected, "{}", data.escape_ascii());
    }
}

#[test]
fn samples_can_be_scaled_and_be_part_of_another_delay() {
    let text = r#"firing race
        transition Job { delay capped(samples("times.csv", "minutes", scale = 2), at = 20) }"#;
    let twin = "transition Job { delay capped(discrete(5: 2, 14: 1, 2401: 1), at = 20) }";
    assert_same_run(&with_data(text, CLEAN).unwrap(), twin);
}

#[test]
fn a_schedule_comes_from_two_columns() {
    let text = r#"firing race
        place P
        transition Come { delay exponential(rate = schedule("times.csv", "hour", "calls", scale = 6, period = 144)); out P }"#;
    let twin = "place P \n transition Come { delay exponential(rate = schedule(0: 0.5, 48: 4, 105: 1, period = 144)); out P }";
    for data in [
        "hour,calls\n0,0.5\n8,4\n17.5,1\n",
        "Load;\n\nCALLS;Hour\n0,5;0\n;\n4;8\n1;17,5\n",
        "Calls\nhour;calls\n0;0,5\n8;4\n17,5;1\n",
    ] {
        assert_same_run(&with_data(text, data).unwrap(), twin);
    }
    for (data, cause) in [
        (
            "hour,calls\n0,1\n\n9,2\n8,3\n",
            "row 5, column `hour`: the times of a schedule must rise",
        ),
        ("hour,calls\n0,1\n8,\n9,2\n", "row 3, column `hour`: `calls` is empty beside it"),
        ("hour,calls\n0,1\n8,2\n,3\n", "row 4, column `calls`: `hour` is empty beside it"),
        ("hour,calls\n0,1\n24,2\n", "row 3, column `hour`: the time 144 is not below the period"),
    ] {
        let error = with_data(text, data).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_fault_in_the_data_names_the_row_and_the_cause() {
    for (data, cause) in [
        ("job,minutes\n\n\na,n/a\n", "row 4, column `minutes`: `n/a` is not a number"),
        (
            "job,minutes\r\na,1\r\n\r\nb,-3\r\n",
            "row 4, column `minutes`: a delay cannot be negative",
        ),
        ("job,minutes\na,2,5\n", "row 2 has more cells than the header"),
        ("job;minutes\na;1.200\nb;7\n", "row 2, column `minutes`: `1.200` could be 1.2 or 1200"),
        ("job;minutes\na;1,5\nb;2.5\n", "row 3, column `minutes`: `2.5` does not fit"),
        ("job,minutes\na,1\nb,2\nTotal,3\n", "row 4: `Total` sums up"),
        ("minutes,job\n1,\"a\n2,b\n3,c\n", "row 2: a quotation mark is not closed"),
        ("job;minutes\na;1\nSumme;1\nSD;0\n", "row 3: `Summe` sums up"),
        ("\"minutes\"\n\"1\" 100\n\"2\" 200\n", "row 2: a quotation mark is not closed"),
        ("part,minutes\n\"5 pipe,1\nb,2\n6\" pipe,3\n", "row 2: a quotation mark is not closed"),
        ("minutes\tjob\n1\t10\ta\n", "row 2 has more cells than the header"),
        ("day;minutes\n1.3;1.200\n2.3;800\n", "`1.200` could be"),
        ("minutes\n1.200\n800\n", "`1.200` could be"),
        ("job,minuts\na,1\n", "did you mean `minuts`"),
        ("Log\njob,hours\na,1\n", "row 2 has `job`"),
        ("minutes,Minutes\n1,2\n", "several columns"),
        ("job,minutes\na,\n", "has no numbers"),
        ("3\n4\n", "needs a row of headings"),
    ] {
        let error = with_data(JOBS, data).unwrap_err();
        assert!(error.cause().contains("times.csv: ") && error.cause().contains(cause), "{error}");
        assert_eq!(error.line(), Some(2));
    }
}

#[test]
fn a_table_gives_parameters_by_the_number_or_the_name_of_a_row() {
    let data = "machine;time\nSaw;3\n;\ndrill;5\nlathe;7\n";
    let text = r#"firing race
        set Tool = drill, saw
        param n = rows("times.csv", "time")
        let time(row) = table("times.csv", "time", row)
        transition Step[i in 1..n] { delay constant(time(i)) }
        transition Use[t in Tool] { delay constant(time(min(t, saw))) }
        transition Turn { delay constant(table("times.csv", "time", "Lathe")) }"#;
    let results = Simulation::new(&with_data(text, data).unwrap()).until(105.0).run().unwrap();
    assert!(results.transitions().map(|x| 105.0 / x.1.firings).eq([3.0, 5.0, 7.0, 5.0, 3.0, 7.0]));
    for (right, wrong, cause) in [
        ("1..n", "1..n + 1", "has the rows 1 to 3, and not 4"),
        (r#""Lathe""#, "2 * saw", "a row's name or its number"),
        ("drill, saw", "mill, saw", "has the name `mill`"),
    ] {
        let error = with_data(&text.replace(right, wrong), data).unwrap_err();
        assert!(error.cause().contains(cause), "{error}");
    }
}

#[test]
fn a_net_s_own_function_of_the_same_name_keeps_its_meaning() {
    let text = "firing race \n let table(x) = 2 * x \n param rows = 3
        transition T { delay constant(table(rows)) }";
    assert_same_run(&net(text), "transition T { delay constant(6) }");
}

#[test]
fn a_converted_net_holds_the_data_and_a_mere_text_reads_no_file() {
    for format in [Format::Ppn, Format::Json, Format::Pnml] {
        let written = format.write(&with_data(JOBS, CLEAN).unwrap()).unwrap().text;
        assert_same_run(&net(&written), TWIN);
    }
    assert!(Reader::new().parse(JOBS).unwrap_err().cause().contains("cannot be read here"));
}

#[test]
fn a_journal_s_points_are_made_again_when_the_data_change() {
    let folder = tempfile::tempdir().unwrap();
    let resumed = |data: &str| {
        fs::write(folder.path().join("times.csv"), data).unwrap();
        let reader = Reader::new().data_folder(folder.path());
        let simulation = Simulation::new(&reader.parse(JOBS).unwrap()).until(50.0);
        let sweep = Sweep::new(simulation, move |_| reader.parse(JOBS)).vary("x", [1.0]);
        sweep.journal(folder.path().join("journal")).run().unwrap().resumed
    };
    assert_eq!([CLEAN, CLEAN, &CLEAN.replace('7', "8")].map(resumed), [0, 1, 0]);
}

#[test]
fn an_output_never_replaces_the_data() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("times.csv"), CLEAN).unwrap();
    fs::write(folder.path().join("net.ppn"), JOBS).unwrap();
    let mut run = command(&["run", "net.ppn", "--until", "9", "--csv", "./times.csv"]);
    let done = finished(run.current_dir(folder.path()).output().unwrap());
    assert!(done.status == 2 && done.stderr.contains("takes its data"), "{}", done.stderr);
    assert_eq!(fs::read_to_string(folder.path().join("times.csv")).unwrap(), CLEAN);
}
