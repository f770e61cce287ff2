//! One row group of a segment, as Parquet columns. No other module knows how Parquet is called.
//!
//! A reading's values go into numbered columns, and its layout says which metric each is. The asset, and
//! a layout, stand only in the row where they first appear.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::{ByteArray, ByteArrayType, DataType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::metadata::{KeyValue, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::ColumnPath;
use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use techlog_model::readings::{Cell, CellKind, Extras, Layout, Reading, Recording, Shape, StoredReadings};
use techlog_model::records::observation::RowKey;
use techlog_model::{Id, Time};

use crate::{StoreError, damaged};

/// A reading's values beyond this many are stored in its `extras` column.
const MOST_VALUE_COLUMNS: usize = 32;
const SPARSE: [&str; 3] = ["asset", "new_layout", "extras"];
const DENSE: [&str; 4] = ["at", "position", "recorded_at", "layout"];
const INDEX_KEY: &str = "techlog.groups";

impl From<ParquetError> for StoreError {
    fn from(error: ParquetError) -> Self {
        StoreError::Damaged(format!("a segment of readings: {error}"))
    }
}

/// What a segment's footer says of a row group.
#[derive(Serialize, Deserialize)]
pub struct GroupEntry {
    pub first: (String, RowKey),
    pub last: (String, RowKey),
    pub positions: (u64, u64),
    pub bytes: Range<u64>,
    pub checksum: u32,
    /// For each value column, the power of ten by which its numbers were scaled to integers. None means that
    /// it holds their raw bits.
    decimals: Vec<Option<u8>>,
}

/// The details are JSON, since postcard cannot read what leaves fields out.
type PackedExtras<'a> = (Option<Id>, &'a [u8], Vec<SmolStr>, Vec<Cell>);
type PackedLayout = (Shape, Option<Id>, Option<Id>, bool, bool);

#[derive(Default)]
struct Sparse {
    present: Vec<i16>,
    values: Vec<ByteArray>,
}

impl Sparse {
    #[inline]
    fn push(&mut self, value: Option<Vec<u8>>) {
        self.present.push(value.is_some().into());
        self.values.extend(value.map(ByteArray::from));
    }
}

/// Writes a segment into memory, a row group at a time.
pub struct SegmentWriter {
    file: SerializedFileWriter<Vec<u8>>,
    sparse: [Sparse; SPARSE.len()],
    dense: [Vec<i64>; DENSE.len()],
    values: Vec<Vec<Cell>>,
    layouts: HashMap<Arc<Layout>, i64>,
    last_layout: Option<(Arc<Layout>, i64)>,
    /// The first and the last row of the group so far.
    ends: Option<[(Id, RowKey); 2]>,
    groups: Vec<GroupEntry>,
}

impl SegmentWriter {
    pub fn new(width: usize) -> Result<SegmentWriter, StoreError> {
        let values: Vec<String> =
            (0..width.min(MOST_VALUE_COLUMNS)).map(|index| format!("value_{index}")).collect();
        let sparse = SPARSE.iter().map(|name| format!("optional binary {name};"));
        let dense = DENSE.iter().copied().chain(values.iter().map(String::as_str));
        let fields: String =
            sparse.chain(dense.clone().map(|name| format!("required int64 {name};"))).collect();
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(1)?))
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true);
        // `recorded_at` is not delta-encoded. Assets that send together repeat its values, which zstd finds
        // only if they are stored plainly.
        for name in dense.filter(|name| *name != "recorded_at") {
            properties =
                properties.set_column_encoding(ColumnPath::from(name), Encoding::DELTA_BINARY_PACKED);
        }
        let schema = parse_message_type(&format!("message readings {{{fields}}}"))?;
        Ok(SegmentWriter {
            file: SerializedFileWriter::new(Vec::new(), schema.into(), properties.build().into())?,
            sparse: Default::default(),
            dense: Default::default(),
            values: vec![Vec::new(); values.len()],
            layouts: HashMap::default(),
            last_layout: None,
            ends: None,
            groups: Vec::new(),
        })
    }

    /// How many rows the group has so far.
    pub fn rows(&self) -> usize {
        self.dense[0].len()
    }

    /// The readings must follow those before, by asset and time.
    pub fn push(&mut self, stored: &StoredReadings, indexes: Range<usize>) {
        let (first, last) = (stored.heads()[indexes.start].key(), stored.heads()[indexes.end - 1].key());
        self.ends.get_or_insert_with(|| [first, last].map(|key| (stored.asset().clone(), key)))[1] =
            (stored.asset().clone(), last);
        for index in indexes.clone() {
            let (reading, Recording { position, recorded_at, layout }) = stored.get(index);
            let (number, new_layout) = self.number_of(layout);
            let [assets, layouts, extras] = &mut self.sparse;
            assets.push((index == indexes.start).then(|| reading.asset.as_bytes().into()));
            layouts.push(new_layout);
            extras.push(pack_extras(&reading));
            for (column, number) in self.dense.iter_mut().zip([
                reading.at.micros(),
                position as i64,
                recorded_at.micros(),
                number,
            ]) {
                column.push(number);
            }
            // A value that is not there repeats the one before, which takes no room.
            for (field, column) in self.values.iter_mut().enumerate() {
                let is_there =
                    reading.shape.fields.get(field).is_some_and(|field| field.kind != CellKind::Null);
                column.push(if is_there {
                    reading.cells[field]
                } else {
                    column.last().copied().unwrap_or_default()
                });
            }
        }
    }

    /// Also gives the layout itself, if it is new to the group.
    #[inline]
    fn number_of(&mut self, layout: &Arc<Layout>) -> (i64, Option<Vec<u8>>) {
        if let Some((_, number)) = self.last_layout.as_ref().filter(|(last, _)| Arc::ptr_eq(last, layout)) {
            return (*number, None);
        }
        let next = self.layouts.len() as i64;
        let number = *self.layouts.entry(layout.clone()).or_insert(next);
        self.last_layout = Some((layout.clone(), number));
        let Layout { shape, by, actor, unjudged, late } = &**layout;
        (
            number,
            (number == next)
                .then(|| postcard::to_stdvec(&(&**shape, by, actor, unjudged, late)).unwrap_or_default()),
        )
    }

    pub fn end_group(&mut self) -> Result<(), StoreError> {
        let Some([first, last]) =
            self.ends.take().map(|ends| ends.map(|(asset, key)| (asset.to_string(), key)))
        else {
            return Ok(());
        };
        let (start, mut group) = (self.file.bytes_written(), self.file.next_row_group()?);
        for Sparse { present, values } in std::mem::take(&mut self.sparse) {
            write_column::<ByteArrayType>(&mut group, &values, Some(&present))?;
        }
        let positions = self.dense[1].iter().fold((u64::MAX, 0), |(least, most), position| {
            (least.min(*position as u64), most.max(*position as u64))
        });
        for column in &mut self.dense {
            write_column::<Int64Type>(&mut group, column, None)?;
            column.clear();
        }
        let (mut decimals, mut scaled) = (Vec::new(), Vec::new());
        for column in &mut self.values {
            decimals.push(Cell::scale(column, &mut scaled));
            if decimals.last() == Some(&None) {
                scaled = column.iter().map(|cell| cell.0 as i64).collect();
            }
            write_column::<Int64Type>(&mut group, &scaled, None)?;
            column.clear();
        }
        group.close()?;
        self.file.flush()?;
        let written = &self.file.inner()[start..];
        let (bytes, checksum) = (start as u64..(start + written.len()) as u64, crc32fast::hash(written));
        self.groups.push(GroupEntry { first, last, positions, bytes, checksum, decimals });
        (self.layouts, self.last_layout) = Default::default();
        Ok(())
    }

    /// Gives the file, and where its footer starts.
    pub fn finish(mut self) -> Result<(Vec<u8>, u64), StoreError> {
        self.end_group()?;
        let footer_start = self.file.bytes_written() as u64;
        self.file.append_key_value_metadata(KeyValue::new(
            INDEX_KEY.into(),
            serde_json::to_string(&self.groups).ok(),
        ));
        Ok((self.file.into_inner()?, footer_start))
    }
}

#[inline]
fn pack_extras(reading: &Reading) -> Option<Vec<u8>> {
    let further = reading.cells.get(MOST_VALUE_COLUMNS..).unwrap_or_default();
    if reading.own_id.is_none() && reading.details.is_none() && reading.texts.is_empty() && further.is_empty()
    {
        return None;
    }
    let details = reading.details.and_then(|details| serde_json::to_vec(details).ok()).unwrap_or_default();
    postcard::to_stdvec(&(reading.own_id, &details[..], reading.texts, further)).ok()
}

fn write_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<Vec<u8>>,
    values: &[T::T],
    present: Option<&[i16]>,
) -> Result<(), StoreError> {
    let mut column = group.next_column()?.ok_or_else(|| damaged("the schema of a segment"))?;
    column.typed::<T>().write_batch(values, present, None)?;
    Ok(column.close()?)
}

pub struct Footer {
    metadata: ParquetMetaData,
    pub groups: Vec<GroupEntry>,
}

/// A row group's bytes, which stand at `start` in their file.
struct GroupBytes {
    bytes: Bytes,
    start: u64,
}

impl Length for GroupBytes {
    fn len(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }
}

impl ChunkReader for GroupBytes {
    type T = <Bytes as ChunkReader>::T;

    fn get_read(&self, start: u64) -> parquet::errors::Result<Self::T> {
        self.bytes.get_read(start - self.start)
    }

    fn get_bytes(&self, start: u64, length: usize) -> parquet::errors::Result<Bytes> {
        self.bytes.get_bytes(start - self.start, length)
    }
}

impl Footer {
    /// `tail` is the file from where its footer starts.
    pub fn read(tail: Vec<u8>) -> Result<Footer, StoreError> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(&Bytes::from(tail))?;
        let index = metadata
            .file_metadata()
            .key_value_metadata()
            .into_iter()
            .flatten()
            .find(|pair| pair.key == INDEX_KEY);
        let groups = index
            .and_then(|pair| serde_json::from_str(pair.value.as_ref()?).ok())
            .ok_or_else(|| damaged("the footer of a segment"))?;
        Ok(Footer { metadata, groups })
    }

    pub fn size_bytes(&self) -> usize {
        self.metadata.memory_size()
    }

    /// Each asset's readings in the group, in the order of their ids.
    pub fn read_group(&self, index: usize, bytes: Vec<u8>) -> Result<Vec<StoredReadings>, StoreError> {
        let (entry, metadata) = (&self.groups[index], self.metadata.row_group(index));
        let window = Arc::new(GroupBytes { bytes: bytes.into(), start: entry.bytes.start });
        let sparse = (0..SPARSE.len()).map(|column| read_column::<ByteArrayType>(&window, metadata, column));
        let dense = (SPARSE.len()..metadata.num_columns())
            .map(|column| Ok(read_column::<Int64Type>(&window, metadata, column)?.1));
        let (sparse, dense) =
            (sparse.collect::<Result<Vec<_>, _>>()?, dense.collect::<Result<Vec<_>, StoreError>>()?);
        assemble(&sparse, &dense, &entry.decimals).ok_or_else(|| damaged("a row group of readings"))
    }
}

/// Gives whether each row has a value, if the column is optional, and the values.
fn read_column<T: DataType>(
    window: &Arc<GroupBytes>,
    group: &RowGroupMetaData,
    index: usize,
) -> Result<(Vec<i16>, Vec<T::T>), StoreError> {
    let (column, rows) = (group.column(index), group.num_rows() as usize);
    let pages = SerializedPageReader::new(window.clone(), column, rows, None)?;
    let (mut present, mut values) = (Vec::new(), Vec::new());
    ColumnReaderImpl::<T>::new(column.column_descr_ptr(), Box::new(pages)).read_records(
        rows,
        Some(&mut present),
        None,
        &mut values,
    )?;
    Ok((present, values))
}

fn cells_of((column, decimals): (&Vec<i64>, &Option<u8>)) -> Option<Vec<Cell>> {
    let Some(decimals) = *decimals else {
        return Some(column.iter().map(|bits| Cell(*bits as u64)).collect());
    };
    // `decimals` is checked once here, so that the loop has no early exit and can be vectorised.
    Cell::unscale(0, decimals)?;
    Some(column.iter().map(|whole| Cell::unscale(*whole, decimals).unwrap_or_default()).collect())
}

fn assemble(
    sparse: &[(Vec<i16>, Vec<ByteArray>)],
    dense: &[Vec<i64>],
    decimals: &[Option<u8>],
) -> Option<Vec<StoredReadings>> {
    let ([assets, new_layouts, extras], [at, position, recorded_at, layout, values @ ..]) = (sparse, dense)
    else {
        return None;
    };
    let unpack = |packed: &ByteArray| {
        let (shape, by, actor, unjudged, late): PackedLayout = postcard::from_bytes(packed.data()).ok()?;
        Some(Arc::new(Layout { shape: shape.into(), by, actor, unjudged, late }))
    };
    let layouts: Vec<Arc<Layout>> = new_layouts.1.iter().map(unpack).collect::<Option<_>>()?;
    let starts: Vec<usize> = (0..at.len()).filter(|row| assets.0[*row] == 1).chain([at.len()]).collect();
    let values: Vec<Vec<Cell>> = values.iter().zip(decimals).map(cells_of).collect::<Option<_>>()?;
    let (mut packed_extras, mut all) = (extras.1.iter(), Vec::new());
    for (rows, asset) in starts.windows(2).zip(&assets.1) {
        let mut stored = StoredReadings::new(Id::new(asset.as_utf8().ok()?));
        stored.reserve(
            rows[1] - rows[0],
            (rows[1] - rows[0]) * layouts.get(layout[rows[0]] as usize)?.shape.fields.len(),
        );
        for row in rows[0]..rows[1] {
            let layout = layouts.get(layout[row] as usize)?;
            let (position, recorded_at) = (position[row] as u64, Time::from_micros(recorded_at[row])?);
            let cells = values.iter().take(layout.shape.fields.len()).map(|column| column[row]);
            stored.push_plain(
                Time::from_micros(at[row])?,
                Recording { position, recorded_at, layout },
                cells,
            );
            if extras.0[row] == 1 {
                let (own_id, details, texts, further): PackedExtras =
                    postcard::from_bytes(packed_extras.next()?.data()).ok()?;
                let details = if details.is_empty() { None } else { serde_json::from_slice(details).ok()? };
                stored.complete_last(Extras { own_id, details, texts }, further);
            }
        }
        all.push(stored);
    }
    Some(all)
}
