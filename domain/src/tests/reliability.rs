//! Exposure, the MTBF, and the Weibull fit of the lives.

use serde_json::{Value, json};

use super::given::*;
use crate::query::{FailurePattern, Filter, Grouping, Reader, Reliability};
use crate::records::settings::Settings;
use crate::store::View;
use crate::{Guard, Id, Time};

const DAY: f64 = 86_400.0;

pub fn day(number: u32) -> Time {
    time(&format!("{number}d 00:00"))
}

/// Registers the asset without a date of its own.
fn registered(asset: &str) -> Step {
    command("asset.register", json!({"id": asset, "model": "CP"}))
}

pub fn in_service(asset: &str, since: u32) -> Step {
    registered(asset).with("at", day(since))
}

pub fn fault(id: &str, asset: &str, on: u32) -> Step {
    command("request.raise", json!({"id": id, "asset": asset, "title": "Mend", "at": day(on)}))
}

pub fn repair(id: &str, on: u32) -> Step {
    command("request.complete", json!({"id": id, "at": day(on)}))
}

fn retired(asset: &str, on: u32) -> Step {
    command("asset.retire", json!({"id": asset, "at": day(on)}))
}

fn observed(asset: &str, on: u32) -> Step {
    reading(&format!("{on}d 00:00"), 5.0).on(asset).with("model", "CP")
}

pub fn on_day(number: u32) -> Step {
    Step::Until(day(number))
}

fn site(past: impl IntoIterator<Item = Step>) -> Story {
    given(rules(""), []).without_follower().when_each(past)
}

/// An asset for each life, which enters service on day 0 and has an unrepaired fault at that age.
fn failing_at(ages: impl IntoIterator<Item = u32>) -> Vec<Step> {
    let life = |(index, age)| {
        let asset = format!("P-{index}");
        [in_service(&asset, 0), fault(&format!("F-{index}"), &asset, age)]
    };
    ages.into_iter().enumerate().flat_map(life).collect()
}

fn rows(story: &Story, by: Grouping, filter: Value) -> Vec<Reliability> {
    let filter = serde_json::from_value(filter).unwrap();
    story.ask(|reader| reader.reliability(by, &filter)).unwrap()
}

fn model(story: &Story, filter: Value) -> Reliability {
    rows(story, Grouping::Model, filter).remove(0)
}

/// The exposed assets, their days, and how many of their starts were assumed.
fn exposure(row: &Reliability) -> (u64, f64, u64) {
    (row.exposed_assets, row.exposure / DAY, row.assumed_starts)
}

#[track_caller]
fn assert_near(found: Option<f64>, expected: f64) {
    assert!(found.is_some_and(|found| (found / expected - 1.0).abs() < 1e-3), "{found:?} is not {expected}");
}

/// The row has the fit of a fleet in which each asset has just one life, of these days.
#[track_caller]
fn assert_lives(row: &Reliability, ended: &[u32], censored: &[u32]) {
    let survivors = censored.iter().enumerate().flat_map(|(index, age)| {
        [in_service(&format!("S-{index}"), 0), retired(&format!("S-{index}"), *age)]
    });
    let plain = model(&site(failing_at(ended.iter().copied())).when_each(survivors), json!({}));
    assert_near(row.weibull_shape, plain.weibull_shape.unwrap());
    assert_near(row.weibull_scale, plain.weibull_scale.unwrap());
}

fn pumps() -> impl Iterator<Item = String> {
    (0..68).map(|number| format!("P-{number}"))
}

/// 45 faults on 30 of the pumps, from day 10 to day 362.
fn a_year_s_faults() -> impl Iterator<Item = Step> {
    (0..45).flat_map(|number| {
        let (id, on) = (format!("F-{number}"), 10 + 8 * number);
        [fault(&id, &format!("P-{}", number % 30), on), repair(&id, on + 1)]
    })
}

#[test]
fn pumps_without_a_fault_count_in_the_time_between_faults() {
    let story = site(pumps().map(|pump| in_service(&pump, 0))).when_each(a_year_s_faults()).when(on_day(365));
    let row = model(&story, json!({}));
    assert_eq!(exposure(&row), (68, 68.0 * 365.0, 0));
    assert_eq!((row.assets, row.faults, row.mean_seconds_between_faults), (30, 45, Some(240.0 * DAY)));
    assert_near(row.mtbf, 551.56 * DAY);
    // Tables give 120.43 and 65.65 as the chi-squares for 92 and 90 degrees of freedom.
    assert_near(row.mtbf_low, 2.0 * row.exposure / 120.43);
    assert_near(row.mtbf_high, 2.0 * row.exposure / 65.65);
}

#[test]
fn exposure_starts_at_the_earlier_of_the_first_observation_and_the_registration() {
    let story = site([in_service("A", 10), observed("A", 20), observed("B", 30), observed("B", 25)])
        .when_each([on_day(40), registered("C"), in_service("D", 40), observed("D", 35)])
        .when_each([fault("F", "A", 50), on_day(100)]);
    assert_eq!(exposure(&model(&story, json!({}))), (4, 90.0 + 75.0 + 60.0 + 65.0, 0));
    assert_eq!(exposure(&rows(&story, Grouping::Asset, json!({}))[0]), (1, 90.0, 0));
}

#[test]
fn an_entry_into_service_can_be_given_afterwards_and_counts_once() {
    let story = site([observed("A", 20), on_day(30), registered("B"), fault("F", "A", 50), on_day(100)])
        .when_each([in_service("A", 10), in_service("B", 5)]);
    assert_eq!(exposure(&model(&story, json!({}))), (2, 90.0 + 95.0, 0));
    let position = story.position();
    let again = story.when_each([in_service("A", 10), in_service("B", 7)]);
    assert_eq!(again.position(), position);
}

#[test]
fn the_first_observation_is_found_in_a_history_sent_newest_first_and_after_a_retraction() {
    let story = site((10..40).rev().map(|on| observed("A", on)))
        .when_each([observed("B", 5).with("id", "R"), observed("B", 30), retraction("R")])
        .when_each([fault("F", "A", 50), on_day(100)]);
    assert_eq!(exposure(&model(&story, json!({}))), (2, 90.0 + 70.0, 0));
}

#[test]
fn time_spent_retired_is_no_exposure_and_ages_nothing() {
    let reinstated = command("asset.reinstate", json!({"id": "A", "at": day(50)}));
    let story = site([in_service("A", 0), retired("A", 10), reinstated, fault("F", "A", 75)])
        .when_each(failing_at([20, 60]))
        .when_each([retired("P-0", 80), on_day(100)]);
    let row = model(&story, json!({}));
    assert_eq!(exposure(&row), (3, 60.0 + 80.0 + 100.0, 0));
    assert_lives(&row, &[35, 20, 60], &[]);
}

#[test]
fn a_life_runs_from_a_repair_and_a_fault_during_a_repair_ends_none() {
    let story = site([in_service("A", 0), fault("F1", "A", 10), fault("F2", "A", 12)])
        .when_each([repair("F1", 14), repair("F2", 16), fault("forgotten", "A", 46)])
        .when_each([
            fault("F3", "A", 50),
            repair("F3", 52),
            fault("F4", "A", 70),
            repair("F4", 75),
            on_day(100),
        ]);
    let row = model(&story, json!({}));
    assert_eq!(row.mtbf, Some(20.0 * DAY));
    assert_lives(&row, &[10, 30, 18], &[25]);
}

#[test]
fn a_period_cuts_the_exposure_and_a_life_keeps_its_age() {
    let story = site(failing_at([30, 105, 110, 118, 125, 140, 300])).when(on_day(400));
    let row = model(&story, json!({"from": day(100), "to": day(150)}));
    assert_eq!((row.faults, exposure(&row)), (5, (7, 350.0, 0)));
    // From SciPy's minimiser, on the likelihood of these lives given that each reached 100 days.
    assert_near(row.weibull_shape, 2.5362);
    assert_near(row.weibull_scale, 98.659 * DAY);
}

#[test]
fn a_class_is_over_the_models_that_have_had_it_and_other_classes_censor_its_lives() {
    let classed =
        |id, asset, on, class| [in_service(asset, 0), fault(id, asset, on).with("failure_code", class)];
    let faults =
        [("1", "A", 20, "seal"), ("2", "B", 45, "seal"), ("3", "C", 70, "seal"), ("4", "D", 50, "bearing")];
    let story = site(faults.into_iter().flat_map(|(id, asset, on, class)| classed(id, asset, on, class)))
        .when_each([in_service("E", 0), in_service("fan", 0).with("model", "F"), on_day(100)]);
    for seals in [&rows(&story, Grouping::Class, json!({}))[0], &model(&story, json!({"class": "seal"}))] {
        assert_eq!((seals.faults, exposure(seals)), (3, (5, 500.0, 0)));
        assert_lives(seals, &[20, 45, 70], &[50, 100]);
    }
    assert_eq!(rows(&story, Grouping::Model, json!({})).len(), 1, "a model without a fault has no row");
}

#[test]
fn filters_choose_the_assets_too() {
    let low =
        rules("rule = [{ id = 'low', when = 'p < 2', assets = ['A', 'B'], request = { title = 'Look' } }]");
    let critical = json!({"criticality": "A"});
    let story = given(low, ["A", "B", "C", "D"].map(|asset| observed(asset, 0)))
        .when_each(["A", "C", "D"].map(|asset| registered(asset).with("properties", &critical)))
        .when_each(["A", "D"].map(|asset| registered(asset).with("fitted_to", "Line")))
        .when_each([reading("5d 00:00", 1.0).on("A"), in_service("fan", 0).with("model", "F")])
        .when_each([fault("F", "fan", 6).with("failure_code", "low"), on_day(10)]);
    let exposed = |filter| rows(&story, Grouping::Class, filter)[0].exposed_assets;
    assert_eq!(exposed(json!({})), 5);
    assert_eq!(exposed(json!({"model": "CP"})), 4);
    assert_eq!(exposed(json!({"property": "criticality=A"})), 3);
    assert_eq!(exposed(json!({"parent": "Line"})), 2);
    assert_eq!(exposed(json!({"rule": "low"})), 2);
    assert_eq!(exposed(json!({"asset": "A"})), 1);
}

#[test]
fn what_is_classified_adds_no_exposure_for_a_reader_below_it() {
    let secret =
        |kind, id| command("security.assign", json!({"item": {"kind": kind, "id": id}, "level": "secret"}));
    let story =
        site([observed("A", 0).with("id", "R"), observed("A", 40), in_service("B", 0), fault("F", "A", 50)])
            .when_each([secret("asset", "B"), secret("observation", "R"), on_day(100)]);
    let (view, settings) = (&story.view_at(story.position()) as &dyn View, &Settings::default());
    let guard = Guard::new(view, settings, Some(&Id::new("unclassified")));
    let junior = Reader::new(view, settings, guard, day(100), day(100));
    assert_eq!(exposure(&junior.reliability(Grouping::Model, &Filter::default()).unwrap()[0]), (1, 60.0, 0));
    assert_eq!(exposure(&model(&story, json!({}))), (2, 200.0, 0));
}

#[test]
fn the_past_is_measured_up_to_its_own_moment() {
    let story = site([in_service("A", 0), fault("F", "A", 50), on_day(100)]);
    assert_eq!(model(&story, json!({"as_of": story.position().to_string()})).exposure, 50.0 * DAY);
    assert_eq!(model(&story, json!({"as_of": day(70)})).exposure, 70.0 * DAY);
}

#[test]
fn a_register_that_came_with_old_work_is_taken_to_have_run_since_that_began() {
    let story =
        site([on_day(365)]).when_each(pumps().map(|pump| registered(&pump))).when_each(a_year_s_faults());
    assert_eq!(exposure(&model(&story, json!({}))), (68, 68.0 * 355.0, 68));
    assert_eq!(exposure(&model(&story, json!({"from": day(0)}))), (68, 68.0 * 365.0, 68));
    assert_eq!(exposure(&model(&story, json!({"from": "2000-01-01"}))), (68, 68.0 * 355.0, 68));

    let installed = json!({"installation_date": day(265)});
    let story = story
        .when_each([registered("young").with("properties", installed), in_service("dated", 365)])
        .when_each([on_day(400), registered("later"), on_day(410)]);
    assert_eq!(exposure(&model(&story, json!({}))), (71, 68.0 * 400.0 + 145.0 + 45.0 + 10.0, 69));
}

#[test]
fn readings_never_shorten_the_exposure_of_a_register_that_came_with_old_work() {
    let assets = ["A", "B", "C", "D"];
    for first_reading in [10, 100, 334] {
        let story = site([on_day(365)])
            .when_each(assets.map(registered))
            .when_each([fault("1", "A", 31), fault("2", "B", 243)])
            .when_each(assets.map(|asset| observed(asset, first_reading)));
        assert_eq!(exposure(&model(&story, json!({"from": day(0)}))), (4, 4.0 * 365.0, 4));
        assert_eq!(model(&story, json!({})).exposure / DAY, 4.0 * f64::from(365 - first_reading.min(31)));
    }
}

#[test]
fn a_site_s_own_work_from_before_its_register_is_no_old_work() {
    let low = rules("rule = [{ id = 'low', when = 'p < 2', request = { title = 'Look' } }]");
    let story = given(low, [observed("A", 10), fault("F", "A", 20), observed("B", 60), on_day(100)])
        .when(reading("30d 00:00", 1.0).on("A"))
        .when_each(["A", "B"].map(|asset| registered(asset).with("name", "Pump")));
    let row = model(&story, json!({"from": day(0)}));
    assert_eq!((row.faults, exposure(&row)), (2, (2, 90.0 + 40.0, 0)));
}

#[test]
fn a_repair_from_before_its_request_is_left_out_of_the_time_to_repair() {
    let story = site([in_service("A", 0), fault("1", "A", 10), repair("1", 9)]);
    assert_eq!(model(&story, json!({})).mean_seconds_to_repair, None);
    let story = story.when_each([fault("2", "A", 20), repair("2", 24)]);
    for filter in [json!({}), json!({"from": day(0)})] {
        let row = model(&story, filter);
        assert_eq!((row.repairs, row.mean_seconds_to_repair), (2, Some(4.0 * DAY)));
    }
}

#[test]
fn a_first_observation_is_believed_unless_several_of_its_model_have_older_faults() {
    let story = site(["A", "B", "C", "D"].map(|asset| observed(asset, 300)))
        .when_each([observed("fan", 300).with("model", "F"), fault("old", "fan", 1), fault("F", "A", 350)])
        .when(on_day(400));
    assert_eq!(exposure(&model(&story, json!({"model": "CP"}))), (4, 400.0, 0));
    let story = story.when(fault("1", "A", 100));
    assert_eq!(exposure(&model(&story, json!({"model": "CP"}))), (4, 600.0, 1));
    let story = story.when_each([fault("2", "B", 150), fault("3", "C", 200)]);
    assert_eq!(exposure(&model(&story, json!({"model": "CP"}))), (4, 1200.0, 4));
}

#[test]
fn a_life_of_unknown_age_is_left_out_of_the_fit() {
    let long_ago = json!({"installed": "1990-01-01"});
    let story = site([on_day(100), registered("A").with("properties", long_ago), registered("B")]).when_each(
        [("1", 5), ("2", 15), ("3", 45), ("4", 63)]
            .into_iter()
            .flat_map(|(id, on)| [fault(id, "A", on), repair(id, on)]),
    );
    assert_lives(&model(&story, json!({})), &[10, 30, 18], &[37]);
}

#[test]
fn the_pattern_follows_from_the_interval_of_the_shape() {
    let pattern = |shape: f64, count: u32| {
        let quantile = |rank| (-(1.0 - (f64::from(rank) + 0.5) / f64::from(count)).ln()).powf(1.0 / shape);
        let ages = (0..count).map(|rank| (300.0 * quantile(rank)).ceil() as u32);
        model(&site(failing_at(ages)), json!({})).failure_pattern
    };
    assert_eq!(pattern(3.0, 30), FailurePattern::WearsOut);
    assert_eq!(pattern(1.0, 30), FailurePattern::FailsAtRandom);
    assert_eq!(pattern(0.6, 30), FailurePattern::FailsEarly);
    assert_eq!(pattern(1.4, 6), FailurePattern::TooFewToTell);
    assert_eq!(pattern(8.0, 4), FailurePattern::TooFewToTell);
}

#[test]
fn too_few_equal_or_empty_lives_give_no_fit() {
    for ages in [&[10][..], &[10, 20], &[10; 6], &[0, 0, 0, 10]] {
        let row = model(&site(failing_at(ages.iter().copied())), json!({}));
        assert_eq!((row.weibull_shape, row.weibull_scale), (None, None), "{ages:?}");
        assert!(
            row.mtbf_low < row.mtbf && row.mtbf < row.mtbf_high && row.mtbf_high < Some(f64::MAX),
            "{row:?}"
        );
    }
    let row = model(&site(failing_at([0])), json!({}));
    assert_eq!((row.exposure, row.mtbf, row.mtbf_low, row.mtbf_high), (0.0, None, None, None));
}
