//! Projects photos, and the order in which they were removed. They are in the view of annotations.

use techlog_model::records::photo::Photo;
use techlog_model::{Event, Id, Kind, Ref, SortOrder};

use super::annotations::{PHOTO_REMOVALS, touch};
use crate::store::{Facet, Key, StoredRecord, View, ViewName, ViewWriter, about, facet_keys, pack_as_json};

pack_as_json!(Photo);

impl StoredRecord for Photo {
    fn index_keys(&self) -> Vec<Key> {
        facet_keys(self, [(Facet::Status, Some(self.status()))])
    }

    fn fixed_keys(&self) -> Vec<Key> {
        let by_object = Key::facet(Kind::Photo, Facet::Identity, &self.file.object).id(&self.id);
        vec![Key::about(Kind::Photo, &self.item, &self.id), by_object]
    }
}

fn removals() -> Key {
    ViewName::Annotations.table(PHOTO_REMOVALS)
}

fn attached() -> (Facet, Id) {
    (Facet::Status, "attached".into())
}

pub(super) fn project(writer: &mut ViewWriter, event: &Event) {
    match event {
        Event::PhotoRecorded(photo) => {
            writer.insert(&**photo);
            touch(writer, &photo.item);
        }
        Event::PhotoRemoved(change) => {
            let removed = writer.update(&change.id, |photo: &mut Photo| photo.removed_at = Some(change.at));
            if let Some(Photo { id, item, .. }) = removed {
                writer.write(removals().number(writer.stamp.position), &id);
                touch(writer, &item);
            }
        }
        _ => {}
    }
}

impl dyn View + '_ {
    /// The item's photos that are not removed, oldest first.
    pub fn photos_on(&self, item: &Ref) -> Vec<Photo> {
        self.find_with(vec![about(item), attached()], SortOrder::Ascending).collect()
    }

    /// All the site's photos that are not removed.
    pub fn attached_photos(&self) -> impl Iterator<Item = Photo> {
        self.find(attached(), SortOrder::Ascending)
    }

    /// The photo whose bytes have this name in the object store, even if it is removed.
    pub fn photo_of_object(&self, object: &Id) -> Option<Photo> {
        self.find((Facet::Identity, object.clone()), SortOrder::Ascending).next()
    }

    pub fn photos_removed_after(&self, position: u64) -> Vec<Photo> {
        let later = removals().number(position.saturating_add(1)).through(&removals());
        self.values::<Id>(later, SortOrder::Ascending).filter_map(|id| self.record(&id)).collect()
    }
}
