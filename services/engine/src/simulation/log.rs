//! A log that loses appends and acknowledgements, and lets abandoned appends land later.

use std::cell::RefCell;
use std::rc::Rc;
use std::task::Poll;

use crate::log::Log;

/// What becomes of the next append that moves.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Fate {
    #[default]
    Stored,
    Lost,
    AcknowledgementLost,
    /// It times out, and is still on its way.
    Delayed,
}

#[derive(Default)]
pub struct Stream {
    pub messages: Vec<Vec<u8>>,
    pub fate: Fate,
    pub delayed: Vec<(u64, Vec<u8>)>,
    pub unfenced: bool,
    pub fenced_out: u64,
}

impl Stream {
    pub fn store(&mut self, expected: u64, message: Vec<u8>) -> Result<u64, String> {
        if expected != self.messages.len() as u64 && !self.unfenced {
            self.fenced_out += 1;
            return Err("wrong last sequence".into());
        }
        self.messages.push(message);
        Ok(self.messages.len() as u64)
    }
}

pub type FaultyLog = Rc<RefCell<Stream>>;

/// Lets anything else happen first.
async fn travel() {
    let mut waited = false;
    std::future::poll_fn(
        |_| if std::mem::replace(&mut waited, true) { Poll::Ready(()) } else { Poll::Pending },
    )
    .await;
}

impl Log for FaultyLog {
    async fn append(&self, expected: u64, message: Vec<u8>) -> Result<u64, String> {
        let timed_out = || Err("timed out".to_owned());
        let fate = std::mem::take(&mut self.borrow_mut().fate);
        let answer = match fate {
            Fate::Stored => self.borrow_mut().store(expected, message),
            Fate::Lost => timed_out(),
            Fate::AcknowledgementLost => self.borrow_mut().store(expected, message).and(timed_out()),
            Fate::Delayed => {
                self.borrow_mut().delayed.push((expected, message));
                timed_out()
            }
        };
        travel().await;
        answer
    }
}
