//! A postcard output that passes its bytes on in pieces, so that a large snapshot is never whole in memory.

const PIECE_BYTES: usize = 64 << 10;

pub struct Pieces<'a> {
    pub piece: Vec<u8>,
    pub sink: &'a mut dyn FnMut(&[u8]),
}

impl postcard::ser_flavors::Flavor for Pieces<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.piece.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        if self.piece.len() >= PIECE_BYTES {
            (self.sink)(&self.piece);
            self.piece.clear();
        }
        self.piece.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        (self.sink)(&self.piece);
        Ok(())
    }
}
