//! The report's tables, in a form from which both its page and its CSV are written.

use techlog_domain::query::{
    Excerpt, FailurePattern, Grouping, NoisyRule, Reliability, RepeatRepair, ReportedRequest,
};
use techlog_domain::{BlindSpot, Id, Kind, Time};
use techlog_wire::answers::FleetReport;

use super::figure_text::{self, DAY_SECONDS, FigureText};

pub enum ReportCell {
    Empty,
    Word(String),
    /// What a person wrote, which may be long.
    Text(String),
    /// One of our own sentences, with names between backticks.
    Sentence(String),
    Record(Kind, Id),
    Count(u64),
    /// A count that is drawn beside the largest in its column.
    Bar {
        count: u64,
        most: u64,
    },
    Seconds(f64),
    Share(f64),
    Time(Time),
    Pattern(FailurePattern),
    /// An estimate as text, and as its value and the two ends of its interval for a spreadsheet.
    Estimate(Option<FigureText>, [Option<f64>; 3]),
}

pub struct ReportColumn {
    /// The heading on the page. It starts with `#` for a column of numbers, and is empty for one that only
    /// the CSV has.
    pub heading: &'static str,
    /// The column's name in the CSV. An estimate has three names, with spaces between.
    pub names: &'static str,
}

pub struct ReportTable {
    pub columns: Vec<ReportColumn>,
    pub rows: Vec<Vec<ReportCell>>,
    /// The rows that there would be, had none been left out.
    pub total: usize,
    pub caveat: Option<String>,
}

pub struct Section {
    /// The section's name in the CSV, and in the address that downloads it.
    pub name: &'static str,
    pub title: &'static str,
    pub meaning: &'static str,
    /// The moment that the section describes, if it is a state at one moment and not a sum over the period.
    pub as_of: Option<Time>,
    pub table: ReportTable,
}

type ColumnOf<'a, T> = (&'static str, &'static str, &'a dyn Fn(&T) -> ReportCell);

fn table<T>(items: &[T], total: usize, columns: &[ColumnOf<T>]) -> ReportTable {
    ReportTable {
        columns: columns.iter().map(|(heading, names, _)| ReportColumn { heading, names }).collect(),
        rows: items.iter().map(|item| columns.iter().map(|(.., cell)| cell(item)).collect()).collect(),
        total,
        caveat: None,
    }
}

fn or_empty<T>(value: Option<T>, cell: impl FnOnce(T) -> ReportCell) -> ReportCell {
    value.map_or(ReportCell::Empty, cell)
}

fn asset(id: &Option<Id>) -> ReportCell {
    or_empty(id.clone(), |id| ReportCell::Record(Kind::Asset, id))
}

fn classes(request: &ReportedRequest) -> ReportCell {
    ReportCell::Text(Vec::from_iter(request.classes.iter().map(Id::as_str)).join("; "))
}

fn days(seconds: [Option<f64>; 3]) -> [Option<f64>; 3] {
    seconds.map(|seconds| Some(seconds? / DAY_SECONDS))
}

pub fn reliability(by: Grouping, rows: &[Reliability], total: usize) -> ReportTable {
    let most = rows.first().map_or(0, |worst| worst.faults);
    let subject: ColumnOf<Reliability> = match by {
        Grouping::Asset => ("Asset", "asset", &|row| ReportCell::Record(Kind::Asset, row.id.clone())),
        Grouping::Model => ("Model", "model", &|row| ReportCell::Record(Kind::Model, row.id.clone())),
        Grouping::Class => ("Class", "class", &|row| ReportCell::Text(row.id.to_string())),
    };
    let columns: [ColumnOf<Reliability>; _] = [
        subject,
        (if by == Grouping::Asset { "" } else { "#Assets" }, "exposed_assets", &|row| {
            ReportCell::Count(row.exposed_assets)
        }),
        ("Faults", "faults", &|row| ReportCell::Bar { count: row.faults, most }),
        ("#MTBF", "mtbf_days mtbf_low_days mtbf_high_days", &|row| {
            ReportCell::Estimate(figure_text::mtbf(row), days([row.mtbf, row.mtbf_low, row.mtbf_high]))
        }),
        ("Pattern", "failure_pattern", &|row| ReportCell::Pattern(row.failure_pattern)),
        ("#Weibull shape", "weibull_shape weibull_shape_low weibull_shape_high", &|row| {
            ReportCell::Estimate(
                figure_text::shape(row),
                [row.weibull_shape, row.weibull_shape_low, row.weibull_shape_high],
            )
        }),
        ("#Weibull scale", "weibull_scale_days weibull_scale_low_days weibull_scale_high_days", &|row| {
            ReportCell::Estimate(
                figure_text::scale(row),
                days([row.weibull_scale, row.weibull_scale_low, row.weibull_scale_high]),
            )
        }),
        ("", "exposure_days", &|row| ReportCell::Seconds(row.exposure)),
        ("", "assumed_starts", &|row| ReportCell::Count(row.assumed_starts)),
        ("#Unfinished", "unfinished", &|row| ReportCell::Count(row.unfinished)),
        ("", "repairs", &|row| ReportCell::Count(row.repairs)),
        ("#Mean time to repair", "mean_days_to_repair", &|row| {
            or_empty(row.mean_seconds_to_repair, ReportCell::Seconds)
        }),
        ("#Fixed first time", "first_time_fix_rate", &|row| {
            or_empty(row.first_time_fix_rate, ReportCell::Share)
        }),
    ];
    ReportTable { caveat: Reliability::assumption(rows), ..table(rows, total, &columns) }
}

fn faults(list: &Excerpt<ReportedRequest>) -> ReportTable {
    let columns: [ColumnOf<ReportedRequest>; _] = [
        ("Request", "request", &|fault| ReportCell::Record(Kind::Request, fault.id.clone())),
        ("Asset", "asset", &|fault| asset(&fault.asset)),
        ("Title", "title", &|fault| ReportCell::Text(fault.title.clone())),
        ("Class", "class", &classes),
        ("Raised", "raised_at", &|fault| ReportCell::Time(fault.raised_at)),
        ("Repaired", "finished_at", &|fault| or_empty(fault.finished_at, ReportCell::Time)),
    ];
    table(&list.items, list.total, &columns)
}

fn repeat_repairs(list: &Excerpt<RepeatRepair>) -> ReportTable {
    let columns: [ColumnOf<RepeatRepair>; _] = [
        ("Request", "request", &|repeat| ReportCell::Record(Kind::Request, repeat.request.id.clone())),
        ("Asset", "asset", &|repeat| asset(&repeat.request.asset)),
        ("Title", "title", &|repeat| ReportCell::Text(repeat.request.title.clone())),
        ("Class", "class", &|repeat| classes(&repeat.request)),
        ("Raised", "raised_at", &|repeat| ReportCell::Time(repeat.request.raised_at)),
        ("Repeats", "repeat_of", &|repeat| ReportCell::Record(Kind::Request, repeat.repeat_of.clone())),
        ("#Held for", "days_held", &|repeat| {
            ReportCell::Seconds((repeat.request.raised_at - repeat.repaired_at).as_seconds().max(0.0))
        }),
    ];
    table(&list.items, list.total, &columns)
}

fn overdue(list: &Excerpt<ReportedRequest>, end: Time) -> ReportTable {
    let columns: [ColumnOf<ReportedRequest>; _] = [
        ("Request", "request", &|work| ReportCell::Record(Kind::Request, work.id.clone())),
        ("Asset", "asset", &|work| asset(&work.asset)),
        ("Title", "title", &|work| ReportCell::Text(work.title.clone())),
        ("Priority", "priority", &|work| ReportCell::Word(work.priority.as_str().into())),
        ("Assigned to", "assignee", &|work| {
            or_empty(work.assignee.as_deref(), |name| ReportCell::Text(name.into()))
        }),
        ("Due", "due", &|work| or_empty(work.due, ReportCell::Time)),
        ("#Overdue by", "days_overdue", &|work| {
            or_empty(work.due, |due| ReportCell::Seconds((end - due).as_seconds()))
        }),
        ("Finished since", "finished_at", &|work| or_empty(work.finished_at, ReportCell::Time)),
    ];
    table(&list.items, list.total, &columns)
}

fn noisy_rules(list: &Excerpt<NoisyRule>) -> ReportTable {
    let columns: [ColumnOf<NoisyRule>; _] = [
        ("Rule", "rule", &|noisy| ReportCell::Record(Kind::Rule, noisy.rule.clone())),
        ("#Firings", "firings", &|noisy| ReportCell::Count(noisy.firings)),
        ("#Requests", "requests", &|noisy| ReportCell::Count(noisy.requests)),
        ("#Rejected or cancelled", "dismissed", &|noisy| ReportCell::Count(noisy.dismissed)),
    ];
    table(&list.items, list.total, &columns)
}

fn blind_spots(list: &Excerpt<BlindSpot>) -> ReportTable {
    let columns: [ColumnOf<BlindSpot>; _] = [
        ("Rule", "rule", &|spot| ReportCell::Record(Kind::Rule, spot.rule.clone())),
        ("Asset", "asset", &|spot| asset(&spot.asset)),
        ("Reason", "reason", &|spot| ReportCell::Sentence(spot.reason.clone())),
        ("Remedy", "remedy", &|spot| ReportCell::Sentence(spot.remedy.clone())),
    ];
    table(&list.items, list.total, &columns)
}

pub fn sections(report: &FleetReport) -> [Section; 8] {
    let figures = &report.figures;
    let by = |grouping, list: &Excerpt<Reliability>| reliability(grouping, &list.items, list.total);
    let section = |name, title, table, meaning| Section { name, title, meaning, as_of: None, table };
    let models = by(Grouping::Model, &figures.models);
    let classes = by(Grouping::Class, &figures.classes);
    let assets = by(Grouping::Asset, &figures.bad_actors);
    let repeats = repeat_repairs(&figures.repeat_repairs);
    let late = overdue(&figures.overdue, figures.to);
    let noisy = noisy_rules(&figures.noisy_rules);
    let blind = blind_spots(&report.blind_spots);
    [
        section("models", "Faults by model", models, "Every model that was in service."),
        section(
            "classes",
            "Faults by class",
            classes,
            "Each over the assets of the models that have had it.",
        ),
        section("bad_actors", "Bad actors", assets, "The assets with the most faults."),
        section(
            "repeat_repairs",
            "Repeat repairs",
            repeats,
            "Faults that came back while a rule watched the fix, or within 30 days.",
        ),
        Section {
            as_of: Some(figures.to),
            ..section("overdue", "Overdue work", late, "Unfinished and past its date at the period's end")
        },
        section(
            "noisy_rules",
            "Noisy rules",
            noisy,
            "Those whose requests were turned down, or that fired three times or more for each.",
        ),
        Section {
            as_of: Some(figures.made_at),
            ..section(
                "blind_spots",
                "Blind spots",
                blind,
                "Where a rule could not fire when this report was made",
            )
        },
        section(
            "faults",
            "Latest faults",
            faults(&figures.faults),
            "Those raised in the period, the latest first.",
        ),
    ]
}
