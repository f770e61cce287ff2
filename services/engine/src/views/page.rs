//! A page: a run of sorted entries, stored as one compressed value.
//!
//! sled spends hundreds of bytes and some microseconds on each key, so it only ever sees pages.

use std::cell::RefCell;

#[derive(Clone, Default)]
pub struct Page {
    bytes: Vec<u8>,
    /// Where each key starts, and where its value does.
    starts: Vec<(u32, u32)>,
}

/// Like things stand together, which is what makes them compress.
type Columns<'a> = (Vec<u32>, Vec<u32>, Vec<u32>, &'a [u8], &'a [u8]);

const UNPACKED_BYTES: u64 = 256 << 20;

thread_local! {
    static PACKER: RefCell<zstd::bulk::Compressor<'static>> = {
        let mut packer = zstd::bulk::Compressor::new(1).expect("1 is a valid level");
        packer.include_checksum(true).expect("zstd has checksums");
        packer.into()
    };
    static UNPACKER: RefCell<zstd::bulk::Decompressor<'static>> = RefCell::default();
}

impl Page {
    pub fn len(&self) -> usize {
        self.starts.len()
    }

    pub fn size_bytes(&self) -> usize {
        self.bytes.len() + 8 * self.starts.len()
    }

    pub fn key(&self, index: usize) -> &[u8] {
        self.key_at(self.starts[index])
    }

    fn key_at(&self, (key, value): (u32, u32)) -> &[u8] {
        &self.bytes[key as usize..value as usize]
    }

    pub fn value(&self, index: usize) -> &[u8] {
        let end = self.starts.get(index + 1).map_or(self.bytes.len(), |(next, _)| *next as usize);
        &self.bytes[self.starts[index].1 as usize..end]
    }

    pub fn last_key(&self) -> Option<&[u8]> {
        self.starts.last().map(|start| self.key_at(*start))
    }

    /// The index of the first key that is not below `key`.
    pub fn seek(&self, key: &[u8]) -> usize {
        self.starts.partition_point(|start| self.key_at(*start) < key)
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.starts.clear();
    }

    pub fn push(&mut self, key: &[u8], value: &[u8]) {
        self.starts.push((self.bytes.len() as u32, (self.bytes.len() + key.len()) as u32));
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
    }

    pub fn pack(&self) -> Vec<u8> {
        let (mut shared, mut key_lengths, mut value_lengths) = (Vec::new(), Vec::new(), Vec::new());
        let (mut keys, mut values, mut before) = (Vec::new(), Vec::with_capacity(self.bytes.len()), &[][..]);
        for index in 0..self.len() {
            let (key, value) = (self.key(index), self.value(index));
            let same = key.iter().zip(before).take_while(|(a, b)| a == b).count();
            shared.push(same as u32);
            key_lengths.push((key.len() - same) as u32);
            value_lengths.push(value.len() as u32);
            keys.extend_from_slice(&key[same..]);
            values.extend_from_slice(value);
            before = key;
        }
        let mut plain = postcard::to_stdvec(&(shared, key_lengths, value_lengths, keys.len()))
            .expect("numbers always pack");
        plain.extend(keys);
        plain.extend(values);
        PACKER.with_borrow_mut(|packer| packer.compress(&plain)).expect("packing in memory cannot fail")
    }

    pub fn unpack(stored: &[u8]) -> Option<Page> {
        let size = zstd::zstd_safe::get_frame_content_size(stored).ok()??.min(UNPACKED_BYTES);
        let plain = UNPACKER.with_borrow_mut(|unpacker| unpacker.decompress(stored, size as usize)).ok()?;
        let (shared, key_lengths, value_lengths, mut keys, mut values) = columns(&plain)?;
        let size = shared.iter().map(|same| *same as usize).sum::<usize>() + keys.len() + values.len();
        let mut page = Page { bytes: Vec::with_capacity(size), starts: Vec::with_capacity(shared.len()) };
        for ((same, key_length), value_length) in shared.into_iter().zip(key_lengths).zip(value_lengths) {
            let (before, start) = (page.starts.last().map_or(0, |(key, _)| *key as usize), page.bytes.len());
            page.bytes.get(before..before + same as usize)?;
            page.bytes.extend_from_within(before..before + same as usize);
            page.bytes.extend_from_slice(keys.split_off(..key_length as usize)?);
            page.starts.push((start as u32, page.bytes.len() as u32));
            page.bytes.extend_from_slice(values.split_off(..value_length as usize)?);
        }
        Some(page)
    }
}

fn columns(plain: &[u8]) -> Option<Columns<'_>> {
    let ((shared, key_lengths, value_lengths, key_bytes), rest) = postcard::take_from_bytes(plain).ok()?;
    let (keys, values) = rest.split_at_checked(key_bytes)?;
    Some((shared, key_lengths, value_lengths, keys, values))
}
