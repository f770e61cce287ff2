//! Orders a register's assets so that each follows its parent, and finds the rows that contradict others.

use std::collections::BTreeSet;

use foldhash::HashMap;
use techlog_domain::Id;
use techlog_domain::records::asset::RegisterAsset;
use techlog_domain::text::{counted, excerpt};

use crate::error::BadCell;
use crate::preview;

/// Puts each asset once, after its parent. Takes out the rows that contradict others, and gives them by line.
pub fn fit_together(
    assets: &mut Vec<(u64, RegisterAsset)>,
    notes: &mut Vec<String>,
) -> HashMap<u64, BadCell> {
    let (mut faults, mut places) = (HashMap::default(), HashMap::<Id, usize>::default());
    for (line, asset) in std::mem::take(assets) {
        match places.get(&asset.id).map(|place| &assets[*place]) {
            Some((_, first)) if preview::shown(first) == preview::shown(&asset) => {}
            Some((first_line, _)) => drop(faults.insert(line, BadCell::OtherwiseAt(*first_line))),
            None => {
                places.insert(asset.id.clone(), assets.len());
                assets.push((line, asset));
            }
        }
    }
    find_parents_by_name(assets, &places, notes);
    let parents = Vec::from_iter(assets.iter().map(|(_, it)| places.get(it.fitted_to.as_ref()?).copied()));
    let depths = depths(&parents);
    let mut placed = Vec::from_iter(depths.into_iter().zip(std::mem::take(assets)));
    placed.sort_by_key(|(depth, _)| *depth);
    for (depth, (line, asset)) in placed {
        match depth {
            Some(_) => assets.push((line, asset)),
            None => drop(faults.insert(line, BadCell::InsideItself)),
        }
    }
    faults
}

/// Some systems export a parent's name where its id would be.
fn find_parents_by_name(
    assets: &mut [(u64, RegisterAsset)],
    places: &HashMap<Id, usize>,
    notes: &mut Vec<String>,
) {
    let mut named = HashMap::<String, Option<Id>>::default();
    for (name, id) in assets.iter().filter_map(|(_, asset)| Some((asset.name.clone()?, &asset.id))) {
        named.entry(name).and_modify(|only| *only = None).or_insert(Some(id.clone()));
    }
    let mut missing = BTreeSet::new();
    for (_, asset) in assets {
        let Some(parent) = asset.fitted_to.as_mut().filter(|parent| !places.contains_key(*parent)) else {
            continue;
        };
        // A column of numbers with gaps in it comes out of pandas as `1001.0`.
        let whole = parent.strip_suffix(".0").map(Id::new).filter(|id| places.contains_key(id));
        match named.get(parent.as_str()).cloned().flatten().or(whole).filter(|id| *id != asset.id) {
            Some(id) => *parent = id,
            None => _ = missing.insert(parent.clone()),
        }
    }
    notes.extend(missing.first().map(|first| {
        let count = counted(missing.len() as u64, "parent");
        format!(
            "the file has no row for {count}, such as `{}`; any that the site lacks becomes an asset",
            excerpt(first)
        )
    }));
}

/// Returns each asset's number of ancestors, or None if it is in a cycle or below one.
fn depths(parents: &[Option<usize>]) -> Vec<Option<usize>> {
    let (mut depths, mut is_visited) = (vec![None; parents.len()], vec![false; parents.len()]);
    for start in 0..parents.len() {
        let (mut path, mut next) = (Vec::new(), Some(start));
        while let Some(place) = next.filter(|place| !is_visited[*place]) {
            is_visited[place] = true;
            path.push(place);
            next = parents[place];
        }
        let first = next.map_or(Some(0), |above| depths[above].map(|depth: usize| depth + 1));
        path.into_iter()
            .rev()
            .enumerate()
            .for_each(|(steps, place)| depths[place] = first.map(|it| it + steps));
    }
    depths
}
