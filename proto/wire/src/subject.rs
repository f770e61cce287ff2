//! The NATS subjects that the service answers on.

pub fn commands(site: &str) -> String {
    format!("techlog.{site}.cmd")
}

pub fn queries(site: &str) -> String {
    format!("techlog.{site}.query.")
}

pub fn inbox(site: &str) -> String {
    format!("techlog.{site}.in.")
}

/// Where the other processes of a site pass work to its writer. It is not part of the interface.
pub fn writer(site: &str, holder: &str) -> String {
    format!("_R_.techlog.{site}.writer.{holder}")
}

/// The MQTT topic that a subject stands for. The broker writes a topic's dot as `//`, and an empty level as `/`.
pub fn topic(subject: &str) -> String {
    let level = |token: &str| if token == "/" { String::new() } else { token.replace("//", ".") };
    subject.split('.').map(level).collect::<Vec<_>>().join("/")
}

/// The inverse of [`topic`].
pub fn of_topic(topic: &str) -> String {
    let token = |level: &str| if level.is_empty() { "/".into() } else { level.replace('.', "//") };
    topic.split('/').map(token).collect::<Vec<_>>().join(".")
}

/// The asset that the rest of an inbox subject names. A topic's last `/` is no part of it, and `%20`
/// stands for a space.
pub fn asset(rest: &str) -> String {
    let rest = rest.trim_end_matches("./").trim_end_matches('/');
    percent_encoding::percent_decode_str(&rest.replace("//", ".")).decode_utf8_lossy().into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_topic_comes_back_from_its_subject() {
        for (written, subject) in [("spBv1.0/a/b", "spBv1//0.a.b"), ("/a//b/", "/.a./.b./")] {
            assert_eq!((of_topic(written), topic(subject)), (subject.into(), written.into()));
        }
    }

    #[test]
    fn a_last_slash_makes_no_new_asset() {
        for rest in ["hall.P%207", "hall.P%207./", "hall.P%207././", "hall.P%207/"] {
            assert_eq!(asset(rest), "hall.P 7");
        }
    }
}
