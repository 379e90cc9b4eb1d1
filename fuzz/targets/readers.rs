//! Any bytes are refused in words, or are a net that can be drawn and that reads back when written.

#![no_main]

use parapetri::{Drawing, Format, Reader};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let net = match Reader::new().read_from(bytes, "input") {
        Ok(net) => net,
        Err(error) => return assert!(error.to_string().starts_with("input:")),
    };
    if net.places().len() + net.transitions().len() > 60 {
        return;
    }
    let picture = Drawing::new(&net).svg().text;
    assert!(!picture.contains("=\"NaN") && !picture.contains("=\"inf"));
    // Each input tries one format, which keeps the search quick.
    let format = [Format::Ppn, Format::Json, Format::Pnml, Format::Pnpro][bytes.len() % 4];
    let Ok(written) = format.write(&net) else { return };
    let back = Reader::new().parse(&written.text).unwrap_or_else(|x| panic!("{format:?}: {x}"));
    assert_eq!(back.places().len(), net.places().len());
    if matches!(format, Format::Ppn | Format::Json) {
        assert!(back.places().eq(net.places()) && back.transitions().eq(net.transitions()));
    }
});
