//! Many small values in a few blocks, which are exact to count and quick to free.

const BLOCK_BYTES: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct ArenaSlice {
    block: u32,
    start: u32,
    end: u32,
}

#[derive(Default)]
pub struct Arena {
    blocks: Vec<Vec<u8>>,
}

impl Arena {
    pub fn get(&self, ArenaSlice { block, start, end }: ArenaSlice) -> &[u8] {
        &self.blocks[block as usize][start as usize..end as usize]
    }

    pub fn add(&mut self, value: &[u8]) -> ArenaSlice {
        // The first block grows as needed, since most commits change little.
        match self.blocks.last() {
            None => self.blocks.push(Vec::new()),
            Some(last) if last.len() + value.len() > BLOCK_BYTES => {
                self.blocks.push(Vec::with_capacity(BLOCK_BYTES.max(value.len())));
            }
            Some(_) => {}
        }
        let block = self.blocks.len() - 1;
        let start = self.blocks[block].len();
        self.blocks[block].extend_from_slice(value);
        ArenaSlice { block: block as u32, start: start as u32, end: (start + value.len()) as u32 }
    }
}
