use std::io::{BufReader, Read};

use super::*;
use crate::{Error, SyntaxError};

const START: &str = "ISO-10303-21;\nHEADER;\nFILE_SCHEMA(('S { 1 0 }'));\nENDSEC;\nDATA;\n";
const FINISH: &str = "\nENDSEC;\nEND-ISO-10303-21;\n";

/// A byte at a time, so that every token is also cut by a buffer's end.
fn read(data: impl AsRef<[u8]>) -> Result<Vec<Instance>, Error> {
    let file = START.as_bytes().chain(data.as_ref()).chain(FINISH.as_bytes());
    StepReader::open(BufReader::with_capacity(1, file))?.collect()
}

fn value(written: impl AsRef<[u8]>) -> Param {
    read([b"#1=E(", written.as_ref(), b");"].concat()).unwrap().remove(0).entities.remove(0).params.remove(0)
}

#[test]
fn every_escape_is_decoded() {
    for (written, text) in [
        (r"'pump''s; /* seal */'", "pump's; /* seal */"),
        (r"'in\\out'", r"in\out"),
        (r"'80 \X\B0C'", "80 °C"),
        (r"'\X2\03940070\X0\ high'", "Δp high"),
        (r"'\X2\D83DDD27\X0\\X4\0001F527\X0\'", "🔧🔧"),
        (r"'\S\V\PE\\S\V'", "Öж"),
        (r"'\S\'; 4'", "§; 4"),
        (r"'\\S\\'", r"\S\"),
        (r"'D:\logs\P7\'", r"D:\logs\P7\"),
        ("'bro\r\nken ünï'", "broken ünï"),
    ] {
        assert_eq!(value(written), text.into(), "{written}");
    }
    assert_eq!(value(b"'80 \xb0C'"), "80 °C".into());
}

#[test]
fn what_is_written_reads_back_the_same() {
    let texts = ["", "(", "'", "\\", "\\X2\\00E9\\X0\\", "\\S\\'", "a\r\n\t\0b", "é🔧é\\"].map(Param::from);
    let reals = [0.1, -2.0, 1e21, 1.5e-9, f64::MAX, f64::MIN_POSITIVE].map(Param::Real);
    let others = [
        Param::Integer(i64::MIN),
        Param::Binary("0FF".into()),
        Param::word("T"),
        Param::Typed("LABEL".into(), Box::new(vec![Param::Unset, Param::Derived, Param::Ref(7)].into())),
    ];
    for param in texts.into_iter().chain(reals).chain(others) {
        assert!(param.to_string().is_ascii());
        assert_eq!(value(param.to_string()), param);
    }
    assert_eq!(Param::Real(1e21).to_string(), "1.E21");
}

#[test]
fn comments_complex_instances_and_further_sections_are_read() {
    let data = "/* it's; **/ #1 = ( a ( 1 , /*x*/ 2.E+1 )\r\n B ( ) ) ;\rENDSEC;ANCHOR;<a;'b>=#1;ENDSEC;\n\
                DATA(('more'),('S'));#2=!OWN(.x.);";
    let entity = |name: &str, params| Entity { name: name.into(), params };
    let complex = vec![entity("A", vec![Param::Integer(1), Param::Real(20.0)]), entity("B", Vec::new())];
    let own = vec![entity("!OWN", vec![Param::word("X")])];
    let expected =
        [Instance { number: 1, line: 6, entities: complex }, Instance { number: 2, line: 9, entities: own }];
    assert_eq!(read(data).unwrap(), expected);
    assert_eq!(StepReader::open(START.as_bytes()).unwrap().header.schemas, ["S"]);
}

#[test]
fn an_error_names_its_line_and_cause() {
    for (data, expected) in [
        ("#1=A();\n#2=A(1,);", "7: expected a value at `);`"),
        ("#1=A()\n#2=A();", "6: expected `;` at `#2=A();`"),
        ("#1=A('open);", "6: a text never ends"),
        ("/* open", "6: a comment never ends"),
        (r"#1=A('\X2\00E\X0\');", "6: after `\\X2\\` come characters of 4 hex digits"),
        (r"#1=A('\X2\D83D\X0\');", "6: after `\\X2\\`"),
        ("#1=A(1.E999);", "6: the number 1.E999 is too large"),
        ("#99999999999999999999=A();", "6: expected an instance's number"),
    ] {
        let error = read(data).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{data}: {error}");
    }
    let cut = StepReader::open(START.as_bytes()).unwrap().next().unwrap().unwrap_err();
    assert_eq!(cut.kind, SyntaxError::CutShort.into());
    assert!(cut.kind.to_string().contains("cut short"), "{cut}");
}

#[test]
fn endless_input_stops_at_a_limit() {
    let nested =
        |open: &str, depth: usize| format!("#1=A({}${});", open.repeat(depth - 1), ")".repeat(depth - 1));
    assert!(read(nested("(", 64)).is_ok());
    for data in [nested("(", 65), nested("(", 100_000), nested("T(", 100_000)] {
        assert!(read(data).unwrap_err().kind.to_string().contains("over the limit of 64"));
    }
    let endless = BufReader::new(START.as_bytes().chain(&b"#1=A('"[..]).chain(std::io::repeat(b'a')));
    let error = StepReader::open(endless).unwrap().next().unwrap().unwrap_err();
    assert!(error.line == 6 && error.kind.to_string().contains("over the limit of 8388608 bytes"), "{error}");
}
