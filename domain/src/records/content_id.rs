//! The id that an observation gets from its content. `docs/format.md` defines it, with test vectors.

use sha2::{Digest, Sha256};

use super::observation::Observation;
use crate::store::{Ledger, Order, Table, View, encode};
use crate::{Datum, Id, Time};

const PREFIX: &str = "obs-";
const TAG_BYTES: usize = 6;
const DIGEST_BYTES: usize = 10;

fn tag(asset: &str) -> [u8; TAG_BYTES] {
    let hash = Sha256::digest(asset);
    std::array::from_fn(|index| hash[index])
}

fn push_text(bytes: &mut Vec<u8>, text: &[u8]) {
    bytes.extend((text.len() as u32).to_be_bytes());
    bytes.extend_from_slice(text);
}

fn canonical(observation: &Observation) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(192);
    push_text(&mut bytes, observation.asset_or_none().as_bytes());
    push_text(&mut bytes, observation.model.as_deref().unwrap_or_default().as_bytes());
    bytes.extend(observation.at.micros().to_be_bytes());
    push_text(&mut bytes, &observation.details.as_ref().map(encode).unwrap_or_default());
    for (name, value) in observation.values.iter() {
        push_text(&mut bytes, name.as_bytes());
        match &value.datum {
            Datum::Null => bytes.push(b'0'),
            Datum::Flag(flag) => bytes.push(if *flag { b't' } else { b'f' }),
            Datum::Number(number) => {
                bytes.push(b'n');
                // Adding zero turns -0 into 0.
                bytes.extend((number + 0.0).to_be_bytes());
            }
            Datum::Wide(number) => {
                bytes.push(b'i');
                bytes.extend(number.to_be_bytes());
            }
            Datum::Text(text) => {
                bytes.push(b's');
                push_text(&mut bytes, text.as_bytes());
            }
        }
        push_text(&mut bytes, value.unit.as_deref().unwrap_or_default().as_bytes());
    }
    bytes
}

fn push_hex(text: &mut String, bytes: &[u8]) {
    let mut digits = [0; 2 * DIGEST_BYTES];
    let digits = &mut digits[..2 * bytes.len()];
    if hex::encode_to_slice(bytes, digits).is_ok() {
        text.push_str(std::str::from_utf8(digits).unwrap_or_default());
    }
}

/// What the content ids of an asset's observations start with.
pub(crate) fn start(asset: &str) -> String {
    let mut id = String::with_capacity(64);
    id.push_str(PREFIX);
    push_hex(&mut id, &tag(asset));
    id
}

pub fn of(observation: &Observation) -> Id {
    let mut id = start(observation.asset_or_none());
    id.extend(["-", itoa::Buffer::new().format(observation.at.micros()), "-"]);
    push_hex(&mut id, &Sha256::digest(canonical(observation))[..DIGEST_BYTES]);
    Id::new(id)
}

/// The asset's tag and the time, if `id` has the form of a content id.
pub fn parts(id: &str) -> Option<(Vec<u8>, Time)> {
    let (tag, rest) = id.strip_prefix(PREFIX)?.split_once('-')?;
    let (micros, digest) = rest.rsplit_once('-')?;
    let sized = tag.len() == 2 * TAG_BYTES && hex::decode(digest).ok()?.len() == DIGEST_BYTES;
    sized.then_some((hex::decode(tag).ok()?, Time::from_micros(micros.parse().ok()?)?))
}

pub(crate) fn index_asset(ledger: &mut Ledger, asset: &Id) {
    ledger.write(Table::AssetTag.key().bytes(&tag(asset)).text(asset), asset);
}

pub(crate) fn assets_tagged(view: &dyn View, wanted: &[u8]) -> Vec<Id> {
    let tagged = view.entries(Table::AssetTag.key().bytes(wanted).all(), Order::Ascending);
    tagged.filter_map(|(_, id)| view.decode(&id)).chain((tag("") == wanted).then(Id::default)).collect()
}
