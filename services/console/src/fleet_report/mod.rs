//! The report of a period, as a page, a document and CSV. The command line writes the last two from here too.

pub mod figure_text;
mod markup;
mod sections;
mod spreadsheet;

use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
pub use markup::document;
pub(crate) use markup::reliability_table;
use maud::{Markup, html};
pub use spreadsheet::csv;
use techlog_domain::Refusal;
use techlog_domain::query::Filter;
use techlog_wire::answers::FleetReport;

use crate::layout::PageContent;
use crate::parts::{asset_filters, field};
use crate::{Answer, Visit};

pub(crate) const STYLE: &str = include_str!("report.css");

/// The usual filters, with a period and without paging.
pub(crate) fn filter(visit: &Visit) -> Result<Filter, Refusal> {
    let fields = &visit.fields;
    Ok(Filter {
        from: fields.parsed("from")?,
        to: fields.parsed("to")?,
        limit: None,
        cursor: None,
        ..fields.filter()?
    })
}

pub(crate) fn filter_fields(visit: &Visit) -> Markup {
    let date = |label, name| {
        let value = visit.fields.get(name);
        // A date field would drop a time that came in the address.
        let is_date = value.is_none_or(|value| value.parse::<chrono::NaiveDate>().is_ok());
        html! { label { (label) input type=[is_date.then_some("date")] name=(name) value=[value]; } }
    };
    html! { (date("From", "from")) (date("To", "to")) (field(visit, "Model", "model")) (asset_filters(visit)) }
}

async fn read(visit: &Visit) -> Result<FleetReport, Refusal> {
    visit.http.engine.fleet_report(filter(visit)?, &visit.caller.origin()).await
}

pub(crate) async fn page(visit: Visit) -> Answer {
    let report = read(&visit).await?;
    let query = visit.fields.with(&[("section", None)]);
    let csv_address = format!("/fleet/report.csv{query}");
    let body = html! {
        form.filters.period role="search" { (filter_fields(&visit)) button { "Show" } }
        (markup::body(&report, Some(&csv_address)))
    };
    let actions = html! {
        a.button href={ "/fleet/report.html" (query) } download { "Download the page" }
        a.button href=(csv_address) download { "Download CSV" }
    };
    let page =
        PageContent { summary: markup::scope(&report), actions, ..PageContent::new(markup::TITLE, body) };
    visit.show(|_, _| Ok(page)).await
}

fn attachment(report: &FleetReport, (name, ending): (&str, &str), content: Vec<u8>) -> Answer {
    let last_day = report.figures.to.utc().with_timezone(&report.figures.timezone).date_naive();
    let headers = [
        (CONTENT_TYPE, format!("text/{ending}; charset=utf-8")),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"fleet-{name}-{last_day}.{ending}\"")),
    ];
    Ok((headers, content).into_response())
}

pub(crate) async fn download_document(visit: Visit) -> Answer {
    let report = read(&visit).await?;
    attachment(&report, ("report", "html"), document(&report).into())
}

pub(crate) async fn download_csv(visit: Visit) -> Answer {
    let report = read(&visit).await?;
    let section = visit.fields.get("section");
    let content = csv(&report, section)?;
    attachment(&report, (section.unwrap_or("report"), "csv"), content)
}
