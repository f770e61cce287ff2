//! Records a photo whose bytes the service has stored.

use techlog_model::records::photo::{NewPhoto, Photo, PhotoFile};
use techlog_model::records::security::check_level;
use techlog_model::text::excerpt;
use techlog_model::{Cause, Code, Declined, Event, Id, Kind, limits};

use crate::context::{DecisionContext, one_of};

pub fn record(context: &DecisionContext, new: NewPhoto, file: PhotoFile) -> Result<Cause, Declined> {
    let (NewPhoto { item, name, by, security }, at) = (new, context.moment.now);
    security.iter().try_for_each(|level| check_level(context.settings, level))?;
    let photo = Photo { id: context.facts.next_id(Kind::Photo), item, name, file, at, removed_at: None };
    check_new(context, &photo, security.as_ref())?;
    Ok(Cause { by, security, ..Cause::new(at, Event::PhotoRecorded(photo.into())) })
}

pub(crate) fn check_new(
    context: &DecisionContext,
    photo: &Photo,
    level: Option<&Id>,
) -> Result<(), Declined> {
    let Photo { id, item, file, .. } = photo;
    context.fresh_id(Kind::Photo, Some(id.clone()))?;
    one_of(item, "item", &[Kind::Request, Kind::Observation])?;
    context.require(item)?;
    // Photos that the sender may not see count too, or sending one again would make an unclassified copy.
    let others = context.facts.photos_on(item);
    if let Some(same) = others.iter().find(|other| other.file.sha256 == file.sha256) {
        return Err(sent_again(context, &same.id, level));
    }
    if others.len() >= limits::PHOTOS_PER_ITEM {
        let (kind, id, most) = (item.kind, excerpt(&item.id), limits::PHOTOS_PER_ITEM);
        let message = format!("the {kind} `{id}` has {most} photos, which is the limit; have one removed");
        return Err(Code::TooLarge.because(message).into());
    }
    Ok(())
}

/// A repeat that asks for another level is refused, so that the sender does not believe the photo has that
/// level.
fn sent_again(context: &DecisionContext, id: &Id, level: Option<&Id>) -> Declined {
    if level.is_none() || context.facts.own_level(&Kind::Photo.with(id)).as_ref() == level {
        return Declined::duplicate(id);
    }
    let message =
        format!("this photo is there as `{id}`, at another level; change that with `security.assign`");
    Code::IdTaken.because(message).into()
}
