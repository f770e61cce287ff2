use prost::encoding::{WireType, encode_key, encode_varint};
use techlog_model::Span;

use super::*;

const TEN: u64 = 1_767_607_200_000;
const MINUTE: u64 = 60_000;

fn number(tag: u32, value: u64) -> Vec<u8> {
    let mut field = Vec::new();
    encode_key(tag, WireType::Varint, &mut field);
    encode_varint(value, &mut field);
    field
}

fn bytes(tag: u32, value: impl AsRef<[u8]>) -> Vec<u8> {
    let mut field = Vec::new();
    prost::encoding::bytes::encode(tag, &value.as_ref().to_vec(), &mut field);
    field
}

/// An empty name, an alias of 0 and a type of 0 are left out.
fn metric(name: &str, alias: u64, datatype: u64, rest: &[Vec<u8>]) -> Vec<u8> {
    let given = [
        (!name.is_empty(), bytes(1, name)),
        (alias > 0, number(2, alias)),
        (datatype > 0, number(4, datatype)),
    ];
    bytes(
        2,
        given
            .into_iter()
            .filter(|(is_given, _)| *is_given)
            .flat_map(|(_, field)| field)
            .chain(rest.concat())
            .collect::<Vec<_>>(),
    )
}

fn int(name: &str, alias: u64, datatype: u64, value: u64) -> Vec<u8> {
    metric(name, alias, datatype, &[number(10, value)])
}

fn payload(minute: u64, seq: u64, metrics: &[Vec<u8>]) -> Vec<u8> {
    [number(1, TEN + minute * MINUTE), number(3, seq), metrics.concat()].concat()
}

fn bd_seq(count: u64) -> Vec<u8> {
    metric("bdSeq", 0, 8, &[number(11, count)])
}

impl Case {
    /// Each message comes a second after the one before.
    fn next(&mut self, kind: &str) -> &mut Case {
        self.received_at = self.received_at + Span::seconds(1);
        self.on(&format!("spBv1.0/G/{kind}/gw{}", if kind.starts_with('D') { "/P" } else { "" }))
    }

    fn restart(&mut self) -> &mut Case {
        self.node = Node::from_bytes(&self.node.to_bytes());
        self
    }

    #[track_caller]
    fn asks_for_births(&mut self, expected: bool) -> &mut Case {
        assert_eq!(self.node.take_wish_for_rebirth(true), expected);
        self
    }
}

fn born() -> Case {
    let mut case = given("preset = 'sparkplug'");
    let rebirth = metric("Node Control/Rebirth", 0, 11, &[number(14, 0)]);
    case.next("NBIRTH")
        .gives(payload(0, 0, &[bd_seq(5), rebirth, int("Load", 1, 3, 7)]), ["gw 10:00:00 load=7"]);
    case.next("DBIRTH")
        .gives(payload(0, 1, &[int("Oil/P", 2, 2, 3)]), ["P 10:00:00 oil_p=3"])
        .asks_for_births(false);
    case
}

#[test]
fn a_negative_number_is_read_however_far_its_sign_is_extended() {
    let metrics = [
        int("a", 0, 1, 0xfb),
        int("b", 0, 1, 0xffff_fffb),
        int("c", 0, 2, 0xfffb),
        int("d", 0, 3, 0xffff_fffb),
        metric("e", 0, 4, &[number(11, -5_i64 as u64)]),
        int("f", 0, 7, 0xffff_fffb),
        metric("g", 0, 13, &[number(11, TEN)]),
    ];
    born().next("DBIRTH").gives(
        payload(0, 2, &metrics),
        ["P 10:00:00 a=-5 b=-5 c=-5 d=-5 e=-5 f=4294967291 g=2026-01-05T10:00:00Z"],
    );
    born().next("DDATA").gives(payload(1, 2, &[int("", 2, 0, 0xfffb)]), ["P 10:01:00 oil_p=-5"]);
    born()
        .next("DDATA")
        .gives(payload(1, 2, &[int("new", 0, 0, 0xfffb)]), ["…the data type of `new`, and so its sign"]);
}

#[test]
fn aliases_outlive_a_restart_and_what_was_missed_is_asked_for() {
    let data = |seq| payload(1, seq, &[int("", 2, 0, 4)]);
    born()
        .next("DDATA")
        .gives(data(2), ["P 10:01:00 oil_p=4"])
        .asks_for_births(false)
        .next("DDATA")
        .gives(data(4), ["P 10:01:00 oil_p=4"])
        .asks_for_births(true);
    born().restart().next("DDATA").gives(data(2), ["P 10:01:00 oil_p=4"]).asks_for_births(true);
    let unknown = payload(1, 2, &[int("", 9, 0, 1), int("", 2, 0, 4)]);
    born()
        .next("DDATA")
        .gives(&unknown, ["P 10:01:00 oil_p=4", "…no birth has said what the alias 9 means…"])
        .asks_for_births(true);
    given("preset = 'sparkplug'\nrebirth = false")
        .next("DDATA")
        .gives(&unknown, ["…alias 9…2 values…"])
        .asks_for_births(false);
}

#[test]
fn a_message_that_is_read_again_after_a_crash_has_the_aliases_of_its_own_time() {
    let (mut case, data) = (born(), payload(1, 2, &[int("", 2, 0, 4)]));
    let received_at = case.next("DDATA").received_at;
    case.next("DBIRTH").gives(payload(2, 3, &[int("Other", 2, 2, 1)]), ["P 10:02:00 other=1"]).restart();
    case.next("DDATA").gives(&data, ["P 10:01:00 other=4"]).received_at = received_at;
    case.gives(&data, ["P 10:01:00 oil_p=4"]);
}

#[test]
fn quality_null_and_history_are_kept() {
    let quality = |code| bytes(9, [bytes(1, "Quality"), bytes(2, number(3, code))].concat());
    let at = |minute| number(3, TEN + minute * MINUTE);
    let metrics = [
        metric("", 2, 0, &[number(10, 1), at(1), number(5, 1)]),
        metric("", 2, 0, &[number(10, 2), at(2), number(5, 1), quality(500)]),
        metric("", 2, 0, &[at(3), number(7, 1)]),
        metric("", 2, 0, &[number(10, 4), quality(192)]),
    ];
    let expected =
        ["P 10:01:00 oil_p=1", "P 10:02:00 oil_p=null", "P 10:03:00 oil_p=null", "P 10:09:00 oil_p=4"];
    born().next("DDATA").gives(payload(9, 2, &metrics), expected);
}

#[test]
fn a_death_makes_values_unknown_and_ends_the_aliases() {
    born()
        .next("DDEATH")
        .gives(payload(5, 2, &[]), ["P 10:05:00 oil_p=null"])
        .next("NDATA")
        .gives(payload(6, 3, &[int("", 1, 0, 8)]), ["gw 10:06:00 load=8"]);
    // The will bears the time at which the node connected.
    born()
        .restart()
        .next("NDEATH")
        .gives(payload(0, 0, &[bd_seq(5)]), ["gw 12:00:03 load=null", "P 12:00:03 oil_p=null"])
        .restart()
        .next("DDATA")
        .gives(payload(9, 2, &[int("", 2, 0, 4)]), ["…no birth has said…"])
        .asks_for_births(true);
}

#[test]
fn a_birth_after_a_death_makes_an_unchanged_value_known_again() {
    let unchanged = metric("Oil/P", 2, 2, &[number(10, 3), number(3, TEN)]);
    born()
        .next("DDEATH")
        .gives(payload(5, 2, &[]), ["P 10:05:00 oil_p=null"])
        .next("DBIRTH")
        .gives(payload(6, 3, &[unchanged]), ["P 10:06:00 oil_p=3"]);
}

#[test]
fn a_death_falls_before_the_next_birth_of_a_node_whose_clock_is_slow() {
    let (will, birth) = (payload(0, 0, &[bd_seq(5)]), payload(1, 0, &[bd_seq(6), int("Load", 1, 3, 8)]));
    born()
        .next("NDEATH")
        .gives(&will, ["gw 10:00:01 load=null", "P 10:00:01 oil_p=null"])
        .restart()
        .gives(&will, ["gw 10:00:01 load=null", "P 10:00:01 oil_p=null"])
        .next("NBIRTH")
        .gives(&birth, ["gw 10:01:00 load=8"]);
    // Just after a restart, its clock is not known.
    born()
        .restart()
        .next("NDEATH")
        .gives(&will, ["gw 12:00:03 load=null", "P 12:00:03 oil_p=null"])
        .next("NBIRTH")
        .gives(&birth, ["gw 10:01:00 load=8", "note: a birth is dated…"])
        .asks_for_births(true);
}

#[test]
fn the_will_of_an_earlier_connection_kills_nothing() {
    born()
        .next("NDEATH")
        .gives(payload(0, 0, &[bd_seq(4)]), [])
        .next("NCMD")
        .gives("x", [])
        .on("spBv1.0/STATE/scada")
        .gives("{}", []);
    Case { is_replay: true, ..born() }.next("NDEATH").gives(payload(0, 0, &[bd_seq(5)]), []);
}

#[test]
fn templates_are_flattened_and_what_is_no_single_value_is_noted() {
    let instance = metric("Motor", 7, 19, &[bytes(18, int("Rpm", 0, 3, 900))]);
    let definition =
        metric("_types_/Motor", 0, 19, &[bytes(18, [int("Rpm", 0, 3, 0), number(5, 1)].concat())]);
    born()
        .next("DBIRTH")
        .gives(
            payload(1, 2, &[definition, instance, metric("Spectrum", 0, 30, &[bytes(16, "1234")])]),
            ["P 10:01:00 motor_rpm=900", "note: `Spectrum` is an array…"],
        )
        .next("DDATA")
        .gives(
            payload(2, 3, &[metric("", 7, 0, &[bytes(18, int("Rpm", 0, 0, 0xffff_ffff))])]),
            ["P 10:02:00 motor_rpm=-1"],
        );
}

#[test]
fn payloads_are_unpacked_and_refused_beyond_their_limits() {
    let packed = |inner: &[u8]| [bytes(4, "SPBV1.0_COMPRESSED"), bytes(5, gzip(inner))].concat();
    let deep = (0..20).fold(int("a", 0, 3, 1), |inner, _| metric("t", 0, 19, &[bytes(18, inner)]));
    born()
        .next("DDATA")
        .gives(packed(&payload(1, 2, &[int("", 2, 0, 4)])), ["P 10:01:00 oil_p=4"])
        .gives(packed(&vec![0; 5 << 20]), ["…unpacks to more than the limit of 4194304 bytes…"])
        .gives(bytes(2, "").repeat(100_001), ["…over the limit of 100000 metrics…"])
        .gives(deep, ["…8 deep"])
        .gives(r#"{"p": 1}"#, ["…this is no Sparkplug B payload…"]);
}

#[test]
fn devices_of_one_name_on_two_nodes_are_noted() {
    let expected = ["P 10:01:00 a=1", "note: `G/gw/P` and `G/other/P` are both the asset `P`"];
    Case { node: Node::default(), ..born() }
        .on("spBv1.0/G/DBIRTH/other/P")
        .gives(payload(1, 1, &[int("a", 1, 3, 1)]), expected);
}
