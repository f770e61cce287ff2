//! The note at the end of a backtest or an import, on what the rules could not see.

use techlog_domain::text::{counted, printable};
use techlog_domain::{BlindSpot, Id};

const REASONS_TOLD: usize = 20;
const ASSETS_NAMED: usize = 5;

/// Writes to standard error. Assets that share a reason share a line. `are_all` is false if more were left
/// unread.
pub fn note_blind_spots(spots: &[BlindSpot], are_all: bool) {
    if spots.is_empty() {
        return;
    }
    let mut alike: Vec<(&BlindSpot, Vec<&Id>)> = Vec::new();
    let mut untold = 0;
    for spot in spots {
        let is_full = alike.len() == REASONS_TOLD;
        match alike.iter_mut().find(|(first, _)| (&first.rule, &first.reason) == (&spot.rule, &spot.reason)) {
            Some((_, assets)) => assets.extend(&spot.asset),
            None if is_full => untold += 1,
            None => alike.push((spot, Vec::from_iter(&spot.asset))),
        }
    }
    let count = counted(spots.len() as u64, "blind spot");
    eprintln!("note: {}{count}, where a rule cannot fire:", if are_all { "" } else { "over " });
    for (BlindSpot { rule, reason, remedy, .. }, assets) in alike {
        let mut named =
            Vec::from_iter(assets.iter().take(ASSETS_NAMED).map(|asset| asset.as_str())).join(", ");
        if assets.len() > ASSETS_NAMED {
            named += &format!(" and {} more", assets.len() - ASSETS_NAMED);
        }
        let on = if assets.is_empty() { "" } else { " on " };
        eprintln!("  {}", printable(&format!("{rule}{on}{named}: {reason} {remedy}")));
    }
    if untold > 0 {
        eprintln!("  and {untold} more");
    }
}
