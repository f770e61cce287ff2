use std::io::{self, Cursor, Read};

use techlog_table::{is_table, text};

use super::*;

const COMMANDS: &str = "{\"asset\": \"Zoë\"}\n{\"asset\": \"P-2\"}\n";

fn streamed(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    let mut out = Vec::new();
    text::open(Cursor::new(bytes))?.read_to_end(&mut out)?;
    Ok(out)
}

#[test]
fn commands_are_streamed_as_utf8() {
    let marked = format!("\u{feff}{COMMANDS}");
    for file in [
        marked.clone().into(),
        gzip(&marked),
        utf16(&marked, u16::to_be_bytes),
        utf16(COMMANDS, u16::to_le_bytes),
    ] {
        assert_eq!(streamed(file).unwrap(), COMMANDS.as_bytes());
    }
    assert_eq!(streamed(b"\xef\xbb\xbf{\xff}".into()).unwrap(), b"{\xff}");
}

#[test]
fn a_gzip_bomb_is_refused() {
    let bomb = gzip(vec![b'\n'; 1 << 20]).repeat(1000);
    let error = io::copy(&mut text::open(Cursor::new(bomb)).unwrap(), &mut io::sink()).unwrap_err();
    assert!(error.to_string().contains("250 times"), "{error}");
}

#[test]
fn a_rule_file_is_read_in_any_encoding_up_to_its_limit() {
    for file in [b"a = '\xb0C'\r\nb\r".to_vec(), utf16("\u{feff}a = '°C'\r\nb\n", u16::to_le_bytes)] {
        assert_eq!(text::read_to_string(&saved(file).1, 100).unwrap(), "a = '°C'\nb\n");
    }
    let cyrillic = text::read_to_string(&saved(b"a = 1\nb = '\xcd\xe0\xf1\xee\xf1'").1, 100);
    assert!(cyrillic.unwrap_err().to_string().contains("line 2 is not UTF-8"));
    assert!(text::read_to_string(&saved("12345").1, 4).unwrap_err().to_string().contains("limit of 4 bytes"));
}

#[test]
fn json_is_told_from_tables_by_content() {
    let broken = format!("t\": 1}}\n{COMMANDS}");
    for json in ["", " \n", COMMANDS, "[\n  {\"asset\": 1}\n]", "[]", "{oops", &broken] {
        assert!(!is_table(&saved(json).1, &Options::default()).unwrap(), "{json}");
        assert!(
            !is_table(
                &saved(gzip(utf16(&format!("\u{feff}{json}"), u16::to_le_bytes))).1,
                &Options::default()
            )
            .unwrap(),
            "{json}"
        );
    }
    for table in [CLEAN, "[time],[rpm]\n2026-01-05,1\n", "[Data]\ntime,x\n", "<table>"] {
        assert!(is_table(&saved(table).1, &Options::default()).unwrap(), "{table}");
    }
}
