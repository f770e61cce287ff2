//! One column of a Parquet file: what its stored values stand for.

use std::fmt::Write;

use chrono::{DateTime, NaiveDate, NaiveTime};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type, Int64Type,
    Int96Type,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::RowGroupReader;
use parquet::schema::types::ColumnDescriptor;

use crate::raw_row::TypedCell;

pub enum Holds {
    Numbers,
    Times,
    Other,
}

pub enum ParquetValue<'a> {
    Absent,
    Flag(bool),
    Whole(i64),
    Number(f64),
    /// Its digits, and how many of them follow the point.
    Decimal(i128, i32),
    Time {
        micros: i64,
        is_utc: bool,
    },
    Date(i64),
    Clock(i64),
    Bytes(&'a [u8]),
}

#[derive(Clone, Copy, PartialEq)]
enum ColumnMeaning {
    Plain,
    Unsigned,
    Decimal(i32),
    Date,
    /// With the nanoseconds in one of its counts.
    Clock(i64),
    Time(i64, bool),
    HalfFloat,
}

impl ColumnMeaning {
    /// Older writers give only the converted type.
    fn of(column: &ColumnDescriptor) -> ColumnMeaning {
        use ConvertedType::*;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(it)), _) => {
                ColumnMeaning::Time(nanos(&it.unit), it.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(it)), _) => ColumnMeaning::Clock(nanos(&it.unit)),
            (Some(LogicalType::Float16), _) => ColumnMeaning::HalfFloat,
            (_, TIMESTAMP_MILLIS) => ColumnMeaning::Time(1_000_000, true),
            (_, TIMESTAMP_MICROS) => ColumnMeaning::Time(1_000, true),
            (_, TIME_MILLIS) => ColumnMeaning::Clock(1_000_000),
            (_, TIME_MICROS) => ColumnMeaning::Clock(1_000),
            (_, DATE) => ColumnMeaning::Date,
            (_, DECIMAL) => ColumnMeaning::Decimal(column.type_scale()),
            (_, UINT_32 | UINT_64) => ColumnMeaning::Unsigned,
            _ => ColumnMeaning::Plain,
        }
    }

    #[inline]
    fn of_integer(self, signed: i64, unsigned: u64) -> ParquetValue<'static> {
        let micros = |nanos: i64| {
            if nanos == 1 { signed.div_euclid(1_000) } else { signed.saturating_mul(nanos / 1_000) }
        };
        match self {
            ColumnMeaning::Unsigned => {
                i64::try_from(unsigned).map_or(ParquetValue::Number(unsigned as f64), ParquetValue::Whole)
            }
            ColumnMeaning::Decimal(scale) => ParquetValue::Decimal(signed.into(), scale),
            ColumnMeaning::Date => ParquetValue::Date(signed),
            ColumnMeaning::Clock(nanos) => ParquetValue::Clock(micros(nanos)),
            ColumnMeaning::Time(nanos, is_utc) => ParquetValue::Time { micros: micros(nanos), is_utc },
            ColumnMeaning::Plain | ColumnMeaning::HalfFloat => ParquetValue::Whole(signed),
        }
    }

    #[inline]
    fn of_bytes(self, bytes: &[u8]) -> ParquetValue<'_> {
        match (self, bytes) {
            (ColumnMeaning::HalfFloat, &[low, high]) => {
                ParquetValue::Number(as_written(half::f16::from_le_bytes([low, high]).into()))
            }
            (ColumnMeaning::Decimal(scale), [first, rest @ ..]) if rest.len() < 16 => ParquetValue::Decimal(
                rest.iter().fold((*first as i8).into(), |sum, byte| sum << 8 | i128::from(*byte)),
                scale,
            ),
            _ => ParquetValue::Bytes(bytes),
        }
    }
}

pub fn is_plain_integer(column: &ColumnDescriptor) -> bool {
    column.physical_type() == Type::INT64 && ColumnMeaning::of(column) == ColumnMeaning::Plain
}

/// The number with the fewest decimals that this float stands for: 1.9, and not 1.899999976.
fn as_written(float: f32) -> f64 {
    let tens = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8].into_iter();
    let short = tens
        .map(|ten| (f64::from(float) * ten).round() / ten)
        .find(|number| *number as f32 == float && float.abs() < 1e7);
    short.unwrap_or_else(|| float.to_string().parse().unwrap_or(f64::NAN))
}

struct ColumnBuffer<T: DataType> {
    reader: ColumnReaderImpl<T>,
    values: Vec<T::T>,
}

trait Refill {
    /// Gives the number of rows read.
    fn refill(&mut self, rows: usize, levels: &mut Vec<i16>) -> Result<usize>;
    fn skip(&mut self, rows: usize) -> Result<usize>;
}

impl<T: DataType> Refill for ColumnBuffer<T> {
    fn refill(&mut self, rows: usize, levels: &mut Vec<i16>) -> Result<usize> {
        self.values.clear();
        Ok(self.reader.read_records(rows, Some(levels), None, &mut self.values)?.0)
    }

    fn skip(&mut self, rows: usize) -> Result<usize> {
        self.reader.skip_records(rows)
    }
}

macro_rules! batches {
    ($($name:ident($of:ty) = $reader:ident,)+) => {
        enum DecodedBatch {
            $($name(ColumnBuffer<$of>),)+
        }

        impl DecodedBatch {
            fn new(reader: ColumnReader) -> DecodedBatch {
                match reader {
                    $(ColumnReader::$reader(reader) => DecodedBatch::$name(ColumnBuffer { reader, values: Vec::new() }),)+
                }
            }

            fn stored(&mut self) -> &mut dyn Refill {
                match self {
                    $(DecodedBatch::$name(stored) => stored,)+
                }
            }
        }
    };
}

batches! {
    Flags(BoolType) = BoolColumnReader,
    Narrow(Int32Type) = Int32ColumnReader,
    Wide(Int64Type) = Int64ColumnReader,
    OldTimes(Int96Type) = Int96ColumnReader,
    Floats(FloatType) = FloatColumnReader,
    Doubles(DoubleType) = DoubleColumnReader,
    Bytes(ByteArrayType) = ByteArrayColumnReader,
    FixedBytes(FixedLenByteArrayType) = FixedLenByteArrayColumnReader,
}

pub struct ParquetColumn {
    batch: DecodedBatch,
    meaning: ColumnMeaning,
    /// For each row of the batch, `present` if it has a value. Empty if every row must have one.
    levels: Vec<i16>,
    present: i16,
    taken: usize,
    /// For each row of the batch, after `make_typed`.
    pub typed: Vec<TypedCell>,
}

impl ParquetColumn {
    pub fn open(group: &dyn RowGroupReader, leaf: usize, skipped_rows: usize) -> Result<ParquetColumn> {
        let column = group.metadata().column(leaf).column_descr();
        let mut batch = DecodedBatch::new(group.get_column_reader(leaf)?);
        expect_rows(skipped_rows, batch.stored().skip(skipped_rows)?)?;
        Ok(ParquetColumn {
            batch,
            meaning: ColumnMeaning::of(column),
            levels: Vec::new(),
            present: column.max_def_level(),
            taken: 0,
            typed: Vec::new(),
        })
    }

    pub fn fill(&mut self, rows: usize) -> Result<()> {
        self.levels.clear();
        self.taken = 0;
        expect_rows(rows, self.batch.stored().refill(rows, &mut self.levels)?)
    }

    pub fn holds(&self) -> Holds {
        match (&self.batch, self.meaning) {
            (DecodedBatch::OldTimes(_), _) | (DecodedBatch::Wide(_), ColumnMeaning::Time(..)) => Holds::Times,
            (DecodedBatch::Floats(_) | DecodedBatch::Doubles(_), _) => Holds::Numbers,
            (
                DecodedBatch::Narrow(_) | DecodedBatch::Wide(_),
                ColumnMeaning::Plain | ColumnMeaning::Unsigned,
            ) => Holds::Numbers,
            _ => Holds::Other,
        }
    }

    /// For a column of numbers or times. A loop over one column is much quicker than one across them.
    pub fn make_typed(&mut self, rows: usize) {
        let mut typed = std::mem::take(&mut self.typed);
        typed.clear();
        match &self.batch {
            DecodedBatch::Doubles(it) if it.values.len() == rows => {
                typed.extend(it.values.iter().map(|it| TypedCell::Number(*it)))
            }
            _ => typed.extend((0..rows).map(|row| match self.next(row) {
                ParquetValue::Number(number) => TypedCell::Number(number),
                ParquetValue::Whole(number) => TypedCell::Whole(number),
                ParquetValue::Time { micros, is_utc } => TypedCell::Time { micros, is_utc },
                _ => TypedCell::Text,
            })),
        }
        self.typed = typed;
    }

    /// Ask for each row of the batch in turn.
    #[inline(always)]
    pub fn next(&mut self, row: usize) -> ParquetValue<'_> {
        if self.levels.get(row).is_some_and(|level| *level != self.present) {
            return ParquetValue::Absent;
        }
        let (at, meaning) = (self.taken, self.meaning);
        self.taken += 1;
        let value = match &self.batch {
            DecodedBatch::Flags(it) => it.values.get(at).map(|flag| ParquetValue::Flag(*flag)),
            DecodedBatch::Narrow(it) => {
                it.values.get(at).map(|n| meaning.of_integer((*n).into(), (*n as u32).into()))
            }
            DecodedBatch::Wide(it) => it.values.get(at).map(|n| meaning.of_integer(*n, *n as u64)),
            DecodedBatch::OldTimes(it) => {
                it.values.get(at).map(|time| ParquetValue::Time { micros: time.to_micros(), is_utc: true })
            }
            DecodedBatch::Floats(it) => {
                it.values.get(at).map(|float| ParquetValue::Number(as_written(*float)))
            }
            DecodedBatch::Doubles(it) => it.values.get(at).map(|number| ParquetValue::Number(*number)),
            DecodedBatch::Bytes(it) => it.values.get(at).map(|bytes| meaning.of_bytes(bytes.data())),
            DecodedBatch::FixedBytes(it) => it.values.get(at).map(|bytes| meaning.of_bytes(bytes.data())),
        };
        value.unwrap_or(ParquetValue::Absent)
    }
}

fn expect_rows(wanted: usize, found: usize) -> Result<()> {
    (found == wanted)
        .then_some(())
        .ok_or_else(|| ParquetError::General("a column ends before the others".into()))
}

impl ParquetValue<'_> {
    /// As a CSV file would have it. A time that is out of range is written so that it makes a bad row.
    #[inline(always)]
    pub fn write(&self, text: &mut String) {
        match self {
            ParquetValue::Bytes(bytes) if let Ok(valid) = str::from_utf8(bytes) => text.push_str(valid),
            other => other.write_other(text),
        }
    }

    fn write_other(&self, text: &mut String) {
        let out_of_range = |count: i64| format!("{count} (out of range)");
        let _ = match *self {
            ParquetValue::Absent => Ok(()),
            ParquetValue::Bytes(bytes) => text.write_str(&hex::encode(bytes)),
            ParquetValue::Flag(flag) => write!(text, "{flag}"),
            ParquetValue::Whole(number) => write!(text, "{number}"),
            ParquetValue::Number(number) if number == 0.0 || (1e-9..1e21).contains(&number.abs()) => {
                write!(text, "{number}")
            }
            ParquetValue::Number(number) => write!(text, "{number:e}"),
            ParquetValue::Decimal(digits, scale @ 1..=38) => {
                let (sign, ten, width) =
                    (if digits < 0 { "-" } else { "" }, 10_u128.pow(scale as u32), scale as usize);
                write!(text, "{sign}{}.{:0width$}", digits.unsigned_abs() / ten, digits.unsigned_abs() % ten)
            }
            ParquetValue::Decimal(digits, 0) => write!(text, "{digits}"),
            ParquetValue::Decimal(digits, scale) => write!(text, "{digits}e{}", -i64::from(scale)),
            ParquetValue::Time { micros, is_utc } => match DateTime::from_timestamp_micros(micros) {
                Some(time) => write!(text, "{}{}", time.naive_utc(), if is_utc { "Z" } else { "" }),
                None => text.write_str(&out_of_range(micros)),
            },
            ParquetValue::Date(days) => {
                let date = i32::try_from(days).ok().and_then(NaiveDate::from_epoch_days);
                text.write_str(&date.map_or_else(|| out_of_range(days), |date| date.to_string()))
            }
            ParquetValue::Clock(micros) => {
                let (seconds, nanos) =
                    (u32::try_from(micros / 1_000_000).ok(), (micros % 1_000_000 * 1_000) as u32);
                let clock =
                    seconds.and_then(|seconds| NaiveTime::from_num_seconds_from_midnight_opt(seconds, nanos));
                text.write_str(&clock.map_or_else(|| out_of_range(micros), |clock| clock.to_string()))
            }
        };
    }
}
