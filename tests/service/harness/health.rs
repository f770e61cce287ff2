//! What a service says of its own health, by each of the ways that it has.

use super::{Service, found, until};

impl Service {
    /// Why `/readyz` is false, if it is.
    pub fn unready(&self) -> Option<String> {
        let answer = self.call("GET", "/readyz").send().unwrap();
        assert!([200, 503].contains(&answer.status().as_u16()));
        (answer.status() != 200).then(|| answer.text().unwrap())
    }

    /// `name` is without `techlog_`, and with any labels.
    #[track_caller]
    pub fn metric(&self, name: &str) -> f64 {
        let text = self.page("/metrics");
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("techlog_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    }

    pub fn page(&self, path: &str) -> String {
        self.call("GET", path).send().unwrap().text().unwrap()
    }

    /// Waits until `/readyz` tells of the fault. The doctor, the metrics and the console must then tell of it too.
    #[track_caller]
    pub fn until_fault(&self, check: &str, saying: &str) {
        found(&format!("/readyz to say `{saying}`"), || self.unready().filter(|why| why.contains(saying)));
        self.run(&["doctor"]).fails(1, saying);
        assert_eq!([self.metric("ready"), self.metric(&format!("fault{{check=\"{check}\"}}"))], [0.0, 1.0]);
        let page = self.page("/").replace("<code>", "`").replace("</code>", "`");
        assert!(page.contains(saying), "the console has no banner with `{saying}`: {page}");
    }

    #[track_caller]
    pub fn until_ready(&self) {
        until("/readyz to be true", || self.unready().is_none());
        assert_eq!(self.metric("ready"), 1.0);
    }
}
