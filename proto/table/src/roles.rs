//! The part that each column plays: given by an option, or known by its usual name.

use crate::layout::TableLayout;
use crate::layout::heading;
use crate::{OptionError, Options};

pub struct Roles<'a> {
    layout: &'a TableLayout,
    parts: Vec<Vec<String>>,
}

impl<'a> Roles<'a> {
    pub fn new(layout: &'a TableLayout, options: &Options) -> Result<Roles<'a>, OptionError> {
        let mut roles = Roles { layout, parts: vec![Vec::new(); layout.headings.len()] };
        for name in &options.ignore_column {
            match &heading::matching(&layout.headings, name)[..] {
                [] => return Err(heading::not_found(&layout.headings, name, "--ignore-column")),
                columns => columns.iter().for_each(|column| _ = roles.assign(*column, "left out")),
            }
        }
        Ok(roles)
    }

    pub fn assign(&mut self, column: usize, role: &str) -> usize {
        self.parts[column].push(role.into());
        column
    }

    /// The column that an option names, as `--failure-code-column` does for the role `failure code`.
    pub fn named(&mut self, name: Option<&String>, role: &str) -> Result<Option<usize>, OptionError> {
        let option = format!("--{}-column", role.replace(' ', "-"));
        let column = name.map(|name| heading::find(&self.layout.headings, name, &option));
        Ok(column.transpose()?.map(|column| self.assign(column, role)))
    }

    pub fn free(&self) -> Vec<usize> {
        (0..self.parts.len()).filter(|column| self.parts[*column].is_empty()).collect()
    }

    /// The free columns with one of the usual names, the surest first.
    pub fn usual(&self, names: &str) -> Vec<usize> {
        let rank = |column: usize| Some((self.layout.headings[column].rank(names)?, column));
        let mut ranked = Vec::from_iter(self.free().into_iter().filter_map(rank));
        ranked.sort_unstable();
        ranked.into_iter().map(|(_, column)| column).collect()
    }

    pub fn take_usual(&mut self, names: &str, role: &str) -> Option<usize> {
        self.usual(names).first().map(|column| self.assign(*column, role))
    }

    pub fn has_one(&self, column: usize) -> bool {
        self.parts[column].len() == 1
    }

    /// For each column, its parts in words.
    pub fn told(&self) -> Vec<String> {
        self.parts.iter().map(|parts| parts.join(" and ")).collect()
    }
}
