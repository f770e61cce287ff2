//! Readings as Parquet.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Context, Result};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{BoolType, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedRowGroupWriter};
use parquet::schema::types::Type;
use techlog_domain::Datum;

use super::table::{ColumnType, ExportColumn, ExportRow, ReadingsTable};

/// A row group is held in memory, so a wide table has fewer rows in each.
const CELLS_IN_A_GROUP: usize = 2_000_000;

fn schema(columns: &[ExportColumn]) -> Result<Type> {
    let field = |name: &str, physical, logical| {
        let builder = Type::primitive_type_builder(name, physical).with_repetition(Repetition::OPTIONAL);
        builder.with_logical_type(logical).build().map(Arc::new)
    };
    let text = |name: &str| field(name, Physical::BYTE_ARRAY, Some(LogicalType::String));
    let at = field("at", Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::MICROS)));
    let metrics = columns.iter().map(|ExportColumn { name, of_type }| match of_type {
        ColumnType::Number => field(name, Physical::DOUBLE, None),
        ColumnType::Flag => field(name, Physical::BOOLEAN, None),
        ColumnType::Text => text(name),
    });
    let fields = [text("asset"), at].into_iter().chain(metrics).collect::<Result<_, _>>()?;
    Ok(Type::group_type_builder("readings").with_fields(fields).build()?)
}

pub fn write(table: ReadingsTable, output: &mut (dyn Write + Send)) -> Result<()> {
    let (columns, mut rows) = table.finish()?;
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
    let mut file = SerializedFileWriter::new(output, schema(&columns)?.into(), properties.into())?;
    let group_rows = (CELLS_IN_A_GROUP / (columns.len() + 4)).max(1);
    loop {
        let rows: Vec<ExportRow> = rows.by_ref().take(group_rows).collect::<Result<_>>()?;
        if rows.is_empty() {
            file.close()?;
            return Ok(());
        }
        let mut group = file.next_row_group()?;
        write_column::<ByteArrayType>(&mut group, &rows, |row| row.asset.as_deref().map(Into::into))?;
        write_column::<Int64Type>(&mut group, &rows, |row| Some(row.at.micros()))?;
        for (place, column) in columns.iter().enumerate() {
            match column.of_type {
                ColumnType::Number => {
                    write_column::<DoubleType>(&mut group, &rows, |row| row.cells[place].number())
                }
                ColumnType::Flag => write_column::<BoolType>(&mut group, &rows, |row| {
                    row.cells[place].number().map(|it| it != 0.0)
                }),
                ColumnType::Text => {
                    write_column::<ByteArrayType>(&mut group, &rows, |row| match &row.cells[place] {
                        Datum::Text(text) => Some(text.as_str().into()),
                        _ => None,
                    })
                }
            }?;
        }
        group.close()?;
    }
}

fn write_column<T: DataType>(
    group: &mut SerializedRowGroupWriter<impl Write + Send>,
    rows: &[ExportRow],
    value: impl Fn(&ExportRow) -> Option<T::T>,
) -> Result<()> {
    let (mut values, mut levels) = (Vec::new(), Vec::new());
    for value in rows.iter().map(value) {
        levels.push(i16::from(value.is_some()));
        values.extend(value);
    }
    let mut column = group.next_column()?.context("the schema has too few columns")?;
    column.typed::<T>().write_batch(&values, Some(&levels), None)?;
    Ok(column.close()?)
}
