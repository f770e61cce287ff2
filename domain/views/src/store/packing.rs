//! The form of the values in the views. It is compact, and is only ever read by the layout that wrote it.

use techlog_model::records::ascription::Certainty;
use techlog_model::records::captured::Captured;
use techlog_model::records::envelope::Delivery;
use techlog_model::records::episode::{EpisodeSeries, Hold};
use techlog_model::records::evaluation::{Forecast, Truth};
use techlog_model::records::fault::FaultRequests;
use techlog_model::records::message::MessageStatus;
use techlog_model::records::property::PropertyValue;
use techlog_model::records::recurrence::Member;
use techlog_model::records::reminder::Reminder;
use techlog_model::records::request::{Outcome, Priority, RequestStatus};
use techlog_model::records::rule::RuleHealth;
use techlog_model::records::state::TypeOfState;
use techlog_model::records::timer::TimerFired;
use techlog_model::{Id, Kind, Ref, Stamp, Time, Value, Values};

pub trait Packed: Sized {
    fn pack(&self, bytes: &mut Vec<u8>);

    /// Takes the value off the start of `bytes`.
    fn unpack(bytes: &mut &[u8]) -> Option<Self>;
}

struct Appending<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appending<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Packs with postcard. It suits only types that skip no field, since postcard could not read those back.
macro_rules! pack_whole {
    ($($type:ty),+ $(,)?) => {$(
        impl Packed for $type {
            #[inline]
            fn pack(&self, bytes: &mut Vec<u8>) {
                postcard::serialize_with_flavor(self, Appending(bytes)).expect("postcard can write this type");
            }

            #[inline]
            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
                *bytes = rest;
                Some(value)
            }
        }
    )+};
}

pack_whole!(
    bool,
    u32,
    u64,
    i64,
    String,
    Id,
    Time,
    Kind,
    Ref,
    Stamp,
    Value,
    Values,
    PropertyValue,
    Truth,
    Certainty,
    Priority,
    RequestStatus,
    Outcome,
    Delivery,
    MessageStatus,
    Hold,
    TypeOfState,
    FaultRequests,
    Member,
    EpisodeSeries,
    RuleHealth,
    TimerFired,
    Reminder,
    Box<Forecast>,
);

impl Packed for Captured {
    fn pack(&self, bytes: &mut Vec<u8>) {
        self.json.pack(bytes);
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        String::unpack(bytes).map(|json| Captured { json })
    }
}

impl<T: Packed> Packed for Option<T> {
    #[inline]
    fn pack(&self, bytes: &mut Vec<u8>) {
        self.is_some().pack(bytes);
        self.iter().for_each(|value| value.pack(bytes));
    }

    #[inline]
    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        if bool::unpack(bytes)? { T::unpack(bytes).map(Some) } else { Some(None) }
    }
}

impl<T: Packed> Packed for Vec<T> {
    fn pack(&self, bytes: &mut Vec<u8>) {
        (self.len() as u64).pack(bytes);
        self.iter().for_each(|item| item.pack(bytes));
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        (0..u64::unpack(bytes)?).map(|_| T::unpack(bytes)).collect()
    }
}

impl<A: Packed, B: Packed> Packed for (A, B) {
    fn pack(&self, bytes: &mut Vec<u8>) {
        self.0.pack(bytes);
        self.1.pack(bytes);
    }

    fn unpack(bytes: &mut &[u8]) -> Option<Self> {
        Some((A::unpack(bytes)?, B::unpack(bytes)?))
    }
}

/// Packs a struct field by field. It does not compile unless every field is named.
macro_rules! pack_fields {
    ($($type:ident { $($field:ident),+ $(,)? })+) => {$(
        impl $crate::store::Packed for $type {
            fn pack(&self, bytes: &mut Vec<u8>) {
                $($crate::store::Packed::pack(&self.$field, bytes);)+
            }

            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                Some($type { $($field: $crate::store::Packed::unpack(bytes)?),+ })
            }
        }
    )+};
}
pub(crate) use pack_fields;

/// Packs as JSON, for what is seldom written. Such a value must come last, since it takes all remaining
/// bytes.
macro_rules! pack_as_json {
    ($($type:ty),+ $(,)?) => {$(
        impl $crate::store::Packed for $type {
            fn pack(&self, bytes: &mut Vec<u8>) {
                serde_json::to_writer(bytes, self).expect("records have only text keys, so they always make JSON");
            }

            fn unpack(bytes: &mut &[u8]) -> Option<Self> {
                serde_json::from_slice(std::mem::take(bytes)).ok()
            }
        }
    )+};
}
pub(crate) use pack_as_json;
