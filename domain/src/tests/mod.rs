//! Tests of all the layers together, through a site.

mod approvals;
mod bench;
mod composites;
mod fleet_report;
mod given;
mod histories;
mod life_cycles;
mod notices;
mod order;
mod projectors;
mod reliability;
mod search;
mod shared_states;
mod trees;
mod triage;
mod warming;
mod work;
mod worker;

impl crate::Site {
    fn snapshot(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.write_snapshot(&mut |piece| bytes.extend_from_slice(piece));
        bytes
    }
}
