//! A zip archive that holds one table.

use std::fs::File;
use std::io::{self, BufReader, Read};

use zip::ZipArchive;

use crate::error::{ContentError, OptionError, ScanError};
use crate::limits::{self, WORKBOOK_BYTES};
use crate::listing::listed;

const NO_TABLES: &str =
    "pdf md doc docx rtf png jpg jpeg gif svg xml xsd yml yaml ini cfg toml py sh exe sig md5 sha256";
const ABOUT_THE_TABLE: [&str; 7] =
    ["readme", "license", "licence", "metadata", "manifest", "citation", "datapackage"];

/// Gives a copy of the table, and its name.
pub fn unpack_table(file: &File, wanted: Option<&str>) -> Result<(File, String), ScanError> {
    let mut zip = ZipArchive::new(BufReader::new(file)).map_err(unreadable)?;
    let mut names = Vec::new();
    for index in 0..zip.len() {
        let member = zip.by_index_raw(index).map_err(unreadable)?;
        names.extend(
            member.is_file().then(|| (index, String::from_utf8_lossy(member.name_raw()).into_owned())),
        );
    }
    let (index, name) = choose(names, wanted)?;
    let (mut copy, most) =
        (tempfile::tempfile()?, limits::unpacked_bytes(file.metadata()?.len()).min(WORKBOOK_BYTES));
    let member = zip.by_index(index).map_err(unreadable)?;
    match io::copy(&mut member.take(most + 1), &mut copy) {
        Ok(bytes) if bytes > most => Err(ContentError::ZipTooLarge.into()),
        Ok(_) => Ok((copy, name)),
        Err(error) if error.kind() == io::ErrorKind::StorageFull => {
            Err(crate::ErrorKind::TempFileUnwritable(error).into())
        }
        Err(error) => Err(unreadable(error).into()),
    }
}

fn unreadable(cause: impl ToString) -> ContentError {
    ContentError::ZipUnreadable { cause: cause.to_string() }
}

fn choose(mut names: Vec<(usize, String)>, wanted: Option<&str>) -> Result<(usize, String), ScanError> {
    let last_part = |name: &str| name.rsplit(['/', '\\']).next().unwrap_or_default().to_lowercase();
    // macOS and Windows add files of their own.
    names.retain(|(_, name)| {
        !name.starts_with("__MACOSX")
            && !last_part(name).starts_with(['.', '~'])
            && last_part(name) != "thumbs.db"
    });
    let all = listed(names.iter().map(|(_, name)| name.as_str()));
    names.retain(|(_, name)| match (wanted, last_part(name)) {
        (Some(wanted), own) => name == wanted || own == wanted.to_lowercase(),
        (None, own) => {
            let is_other = NO_TABLES.split(' ').any(|ending| own.rsplit('.').next() == Some(ending));
            !is_other && !ABOUT_THE_TABLE.iter().any(|start| own.starts_with(start))
        }
    });
    match (names.len(), wanted) {
        (1, _) => Ok(names.remove(0)),
        (0, None) => Err(ContentError::ZipWithoutTable.into()),
        (0, Some(member)) => {
            Err(OptionError::NoSuchMember { member: member.into(), known: format!(", only {all}") }.into())
        }
        _ => {
            Err(OptionError::AmbiguousMember { members: listed(names.iter().map(|(_, name)| name.as_str())) }
                .into())
        }
    }
}
