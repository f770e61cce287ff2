//! Lists that come from the rules worker's memory: blind spots, services to come, metrics, and what an edit would do.

mod blind_spot_count;

use std::collections::{BTreeMap, BTreeSet};

use techlog_domain::query::{Filter, Page, Reader};
use techlog_domain::records::rule::ApplyRules;
use techlog_domain::store::Facet;
use techlog_domain::{
    BlindSpot, Code, Due, Id, Kind, NewestMetric, Origin, Refusal, SortOrder, Survey, Surveyed, Time, limits,
};
use techlog_wire::answers::{MetricInUse, RulePreview};

pub(crate) use self::blind_spot_count::BlindSpotCounts;
use crate::Engine;
use crate::error::unavailable;
use crate::submission::outcome;
use crate::work::{Work, WorkAnswer};

const FILTERS: [&str; 5] = ["asset", "model", "rule", "property", "parent"];

/// What a filter chooses.
struct SurveyScope {
    assets: Option<BTreeSet<Id>>,
    period: (Time, Time),
}

impl SurveyScope {
    fn read(reader: &Reader, filter: &Filter) -> Result<SurveyScope, Refusal> {
        let of_model = filter.model.clone().map(|model| {
            reader.view().ids(Kind::Asset, (Facet::Model, model), SortOrder::Ascending).collect()
        });
        let sets =
            [reader.chosen_assets(filter)?, of_model, filter.asset.clone().map(|asset| [asset].into())];
        let assets = sets.into_iter().flatten().reduce(|one: BTreeSet<Id>, other| &one & &other);
        Ok(SurveyScope { assets, period: filter.period(reader.settings().timezone)? })
    }

    fn has(&self, filter: &Filter, rule: &Id, asset: Option<&Id>) -> bool {
        let has_asset = |assets: &BTreeSet<Id>| asset.is_some_and(|asset| assets.contains(asset));
        filter.rule.as_ref().is_none_or(|wanted| wanted == rule) && self.assets.as_ref().is_none_or(has_asset)
    }
}

/// The cursor is the number of rows before the page.
fn page<T>(mut rows: Vec<T>, filter: &Filter) -> Result<Page<T>, Refusal> {
    let first =
        filter.cursor.as_deref().map_or(Ok(0), str::parse::<usize>).map_err(|_| Filter::bad_cursor())?;
    let end = first.saturating_add(filter.page_size()?);
    if filter.reverse == Some(true) {
        rows.reverse();
    }
    let next = (end < rows.len()).then(|| end.to_string());
    Ok(Page { items: rows.into_iter().take(end).skip(first).collect(), next })
}

fn sort_by_date(services: &mut [Due]) {
    services.sort_by(|a, b| {
        (a.due.unwrap_or(Time::MAX), &a.asset, &a.rule).cmp(&(b.due.unwrap_or(Time::MAX), &b.asset, &b.rule))
    });
}

impl Engine {
    async fn survey(&self, survey: Survey, origin: &Origin) -> Result<Surveyed, Refusal> {
        let mut surveyed = Surveyed { next: Some(0), ..Surveyed::default() };
        while let Some(first) = surveyed.next {
            surveyed.extend(self.survey_part(&survey, first, origin).await?);
        }
        Ok(surveyed)
    }

    async fn survey_part(&self, survey: &Survey, first: usize, origin: &Origin) -> Result<Surveyed, Refusal> {
        let work = Work::Survey { survey: survey.clone(), first, origin: origin.clone() };
        match outcome(self.shared.dispatch(work).await).await? {
            WorkAnswer::Surveyed(part) => Ok(*part),
            _ => Err(unavailable("the writer gave no survey")),
        }
    }

    async fn choice(
        &self,
        (what, is_dated): (&str, bool),
        filter: &Filter,
        origin: &Origin,
    ) -> Result<SurveyScope, Refusal> {
        let times = [
            ("as_of", filter.as_of.is_some()),
            ("from", filter.from.is_some() && !is_dated),
            ("to", filter.to.is_some() && !is_dated),
        ];
        let mut named =
            filter.named().chain(times.into_iter().filter_map(|(name, is_given)| is_given.then_some(name)));
        if let Some(name) = named.find(|name| !FILTERS.contains(name)) {
            let message = format!("{what} have no `{name}` filter; they have {}", FILTERS.join(", "));
            return Err(Code::InvalidValue.because(message));
        }
        let filter = filter.clone();
        self.query(None, origin.clearance.clone(), move |reader| SurveyScope::read(reader, &filter)).await
    }

    /// Blind spots of a whole rule come before those of a single asset.
    pub async fn blind_spots(&self, filter: &Filter, origin: &Origin) -> Result<Page<BlindSpot>, Refusal> {
        page(self.all_blind_spots(filter, origin).await?, filter)
    }

    pub(crate) async fn all_blind_spots(
        &self,
        filter: &Filter,
        origin: &Origin,
    ) -> Result<Vec<BlindSpot>, Refusal> {
        let choice = self.choice(("blind spots", false), filter, origin).await?;
        let mut spots = self.survey(Survey::BlindSpots, origin).await?.blind_spots;
        spots.retain(|spot| choice.has(filter, &spot.rule, spot.asset.as_ref()));
        Ok(spots)
    }

    pub async fn due(&self, filter: &Filter, origin: &Origin) -> Result<Page<Due>, Refusal> {
        let choice = self.choice(("the services to come", true), filter, origin).await?;
        let (mut services, (from, to)) = (self.survey(Survey::Due, origin).await?.due, choice.period);
        services.retain(|it| {
            choice.has(filter, &it.rule, Some(&it.asset))
                && (from..=to).contains(&it.due.unwrap_or(Time::MAX))
        });
        sort_by_date(&mut services);
        page(services, filter)
    }

    pub async fn metrics_in_use(
        &self,
        filter: &Filter,
        origin: &Origin,
    ) -> Result<Page<MetricInUse>, Refusal> {
        if filter.rule.is_some() {
            return Err(
                Code::InvalidValue.because("metrics have no `rule` filter; a rule shows its `metrics`")
            );
        }
        let SurveyScope { assets, .. } = self.choice(("metrics", false), filter, origin).await?;
        let (mut metrics, mut next) = (BTreeMap::new(), Some(0));
        while let Some(first) = next {
            let part = self.survey_part(&Survey::Metrics, first, origin).await?;
            let is_chosen =
                |sent: &NewestMetric| assets.as_ref().is_none_or(|assets| assets.contains(&sent.asset));
            for NewestMetric { metric, unit, at, .. } in part.sent.into_iter().filter(is_chosen) {
                let unused =
                    MetricInUse { name: metric.clone(), units: BTreeSet::new(), assets: 0, last_at: at };
                let used = metrics.entry(metric).or_insert(unused);
                used.units.extend(unit.map(String::from));
                (used.assets, used.last_at) = (used.assets + 1, used.last_at.max(at));
            }
            next = part.next;
        }
        page(metrics.into_values().collect(), filter)
    }

    pub async fn preview_rules(
        &self,
        ApplyRules { file_name, source, .. }: ApplyRules,
        origin: &Origin,
    ) -> Result<RulePreview, Refusal> {
        self.check_may_read_rules(origin).await?;
        let Surveyed { changes, mut due, .. } =
            self.survey(Survey::RuleChanges { file_name, source }, origin).await?;
        let services_due = due.len() as u64;
        sort_by_date(&mut due);
        due.truncate(limits::PAGE_RECORDS);
        Ok(RulePreview { rules: changes, services_due, due })
    }
}
