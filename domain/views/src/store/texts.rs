//! The texts of records, kept so that a search for parts of words can read them all quickly.
//!
//! An index of word parts would cost each new request dozens of keys. Instead each text is written once
//! alone, and once more in a page with its neighbours, and a search reads the pages. So the time of a search
//! grows with the number of records.

use memchr::memmem::Finder;
use techlog_model::text::folded;
use techlog_model::{Id, Kind, SortOrder};

use crate::store::{Key, RecordTable, StoredRecord, View, ViewWriter};

const COUNT: u8 = 0;
const LINES: u8 = 1;
const PAGES: u8 = 2;

const LINES_IN_PAGE: u64 = 256;
/// A longer search is cut, since each word is looked for in each line that has the longest.
const WORDS_SEARCHED: usize = 16;

/// UTF-8 has neither of these bytes, so no word can be found across them.
const AFTER_TEXT: u8 = 0xfe;
const AFTER_ID: u8 = 0xff;

fn table(kind: Kind, table: u8) -> Key {
    RecordTable::Text.of(kind).byte(table)
}

/// Parts of words, in any case, which must all be in a text.
pub(crate) struct SearchWords(Vec<Finder<'static>>);

impl SearchWords {
    pub fn new(search: &str) -> SearchWords {
        let search = folded(search);
        let mut words = Vec::from_iter(search.split_whitespace().take(WORDS_SEARCHED));
        words.sort_by_key(|word| std::cmp::Reverse(word.len()));
        SearchWords(words.into_iter().map(|word| Finder::new(word).into_owned()).collect())
    }

    fn are_in(&self, folded_text: &[u8]) -> bool {
        self.0.iter().all(|word| word.find(folded_text).is_some())
    }

    /// Whether the record's present text has the words. A hit in the pages may be of a text that it had
    /// before.
    pub fn fit(&self, record: &impl StoredRecord) -> bool {
        self.are_in(folded(&record.searched_text()).as_bytes())
    }

    fn find_in(&self, mut lines: &[u8], found: &mut impl FnMut(&str)) {
        let Some(longest) = self.0.first() else { return };
        while let Some(hit) = longest.find(lines) {
            let start = memchr::memrchr(AFTER_ID, &lines[..hit]).map_or(0, |end| end + 1);
            let end = memchr::memchr(AFTER_ID, &lines[hit..]).map_or(lines.len(), |end| hit + end);
            let (text, id) =
                lines[start..end].split_at(memchr::memrchr(AFTER_TEXT, &lines[start..end]).unwrap_or(0));
            if self.are_in(text) {
                found(str::from_utf8(&id[1..]).unwrap_or_default());
            }
            lines = lines.get(end + 1..).unwrap_or_default();
        }
    }
}

impl ViewWriter<'_> {
    /// Call it for a new record, and whenever its text has changed.
    pub(crate) fn index_text<R: StoredRecord>(&mut self, record: &R) {
        self.index_line(R::KIND, record.id(), &record.searched_text());
    }

    pub(crate) fn index_line(&mut self, kind: Kind, id: &str, text: &str) {
        let count: u64 = self.view().read(&table(kind, COUNT)).unwrap_or(0);
        let line = [folded(text).as_bytes(), &[AFTER_TEXT], id.as_bytes(), &[AFTER_ID]].concat();
        self.add_bytes(&table(kind, LINES).number(count), &line);
        self.write(table(kind, COUNT), &(count + 1));
        if (count + 1).is_multiple_of(LINES_IN_PAGE) {
            let first = count + 1 - LINES_IN_PAGE;
            let page = Vec::from_iter(self.view().lines_from(kind, first).flatten());
            self.add_bytes(&table(kind, PAGES).number(first), &page);
        }
    }
}

impl dyn View + '_ {
    fn lines_from(&self, kind: Kind, first: u64) -> impl Iterator<Item = Vec<u8>> {
        let lines = table(kind, LINES);
        self.entries(lines.clone().number(first).through(&lines), SortOrder::Ascending).map(|(_, line)| line)
    }

    /// Gives the id of each record that has or once had the words, the oldest first.
    pub(crate) fn find_text(&self, kind: Kind, words: &SearchWords, mut found: impl FnMut(&str)) {
        let (mut range, mut paged) = (table(kind, PAGES).all(), 0);
        // Pages are large, so only a few are held at a time.
        while let pages @ [.., (last, _)] = &self.scan(&range, SortOrder::Ascending, 32)[..] {
            pages.iter().for_each(|(_, page)| words.find_in(page, &mut found));
            paged = Key::read_number(last) + LINES_IN_PAGE;
            range.resume_after(last, SortOrder::Ascending);
        }
        self.lines_from(kind, paged).for_each(|line| words.find_in(&line, &mut found));
    }

    /// The records whose id is this one but for case, spaces and punctuation.
    pub(crate) fn ids_like(&self, kind: Kind, id: &str) -> Vec<Id> {
        let (wanted, mut alike) = (techlog_model::text::squeezed(id), Vec::new());
        self.find_text(kind, &SearchWords::new(&wanted), |other| {
            alike.extend((techlog_model::text::squeezed(other) == wanted).then(|| Id::new(other)))
        });
        alike.sort();
        alike.dedup();
        alike
    }
}
