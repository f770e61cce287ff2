//! Files in the styles of other tools, and bad ones.

use super::*;

fn stored(name: &str) -> String {
    std::fs::read_to_string(repository("tests/step/foreign").join(name)).unwrap()
}

#[test]
fn a_dex_gives_each_asset_its_serial_number_under_any_schema_name_of_its_own() {
    for schema in
        ["AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF", "AVIATION_MAINTENANCE", "dex_7_operational_feedback"]
    {
        let file = stored("dex.stp").replace("AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF", schema);
        let service = Service::with("", &[]);
        let run = import(&service, &file, &[]);
        assert_eq!(run.stderr.contains("was read as a DEX"), !schema.starts_with("AP239"), "{run:?}");
        assert_eq!(run.lines()[0]["not_kept"], json!({"EXTERNAL_CLASS": 1}));
        assert_has(
            &json!(service.list("assets")),
            json!([
                {"id": "SN-100", "name": null, "current_states": ["serviceable"]},
                {"id": "SN-200", "current_states": ["unserviceable"]},
            ]),
        );
        assert_has(&import(&service, &file, &[]).lines()[0], json!({"accepted": 0, "refused": 0}));
    }
}

/// Classifies `#item` as a DEX does, with instances from `#{item}01` on.
fn classed(item: u32, class: &str) -> String {
    format!(
        "#{item}01=EXTERNAL_CLASS('/NULL','{class}','/IGNORE',#1);#{item}02=CLASSIFICATION_ASSIGNMENT(#{item}01,(#{item}),'/IGNORE');\n"
    )
}

#[test]
fn a_dex_gives_ids_names_roles_units_and_descriptions_by_assignment() {
    let instances = "#1=EXTERNAL_CLASS_LIBRARY('urn:plcs:rdl:std','/IGNORE');
#2=PRODUCT_AS_INDIVIDUAL('/IGNORE','/IGNORE','/IGNORE');
#3=PRODUCT_AS_REALIZED('/IGNORE','/IGNORE',#2);
#4=IDENTIFICATION_ASSIGNMENT('Feed pump','/IGNORE',$,(#2));
#5=IDENTIFICATION_ASSIGNMENT('SN-1','/IGNORE',$,(#2));
#6=PRODUCT_AS_INDIVIDUAL_VIEW('/IGNORE','/IGNORE','/IGNORE',#7,(),#3);
#7=VIEW_DEFINITION_CONTEXT('/IGNORE','/IGNORE','/IGNORE');
#8=ASSIGNED_PROPERTY('/IGNORE','/IGNORE','/IGNORE',#6);
#9=PROPERTY_REPRESENTATION('/IGNORE',#8,#10,'/IGNORE');
#10=REPRESENTATION('/IGNORE','/IGNORE','/IGNORE',#11,(#12));
#11=REPRESENTATION_CONTEXT('/IGNORE','/IGNORE');
#12=NUMERICAL_ITEM_WITH_UNIT('/IGNORE',#13,ANY_NUMBER_VALUE(75.));
#13=UNIT('/IGNORE',.F.);
#20=WORK_REQUEST('/IGNORE','/IGNORE','/IGNORE','/IGNORE');
#21=IDENTIFICATION_ASSIGNMENT('R-9','/IGNORE',$,(#20));
#22=WORK_REQUEST_STATUS('/IGNORE',#20);
#23=DESCRIPTION_TEXT('Change the seal');
#24=DESCRIPTION_TEXT_ASSIGNMENT(#23,(#20));
#30=ACTIVITY_ACTUAL('/IGNORE','/IGNORE','/IGNORE',#31);
#31=ACTIVITY_METHOD('/IGNORE','/IGNORE','/IGNORE','/IGNORE');
#32=CALENDAR_DATE(2026,1,9);
#33=DATE_OR_DATE_TIME_ASSIGNMENT(#32,'/IGNORE',(#30));
#34=CALENDAR_DATE(2026,1,8);
#35=DATE_OR_DATE_TIME_ASSIGNMENT(#34,'/IGNORE',(#30));
";
    let classes = [
        (4, "Name"),
        (5, "Serial_identification_code"),
        (8, "Rated_power"),
        (13, "kW"),
        (22, "Accepted"),
        (31, "Inspection"),
        (33, "Date_actual_end"),
        (35, "Date_actual_start"),
    ];
    let data = String::from(instances) + &classes.map(|(item, class)| classed(item, class)).concat();
    let service = Service::with("", &[]);
    assert_eq!(
        import(&service, plcs(&data), &[]).lines()[0]["not_kept"],
        json!({"VIEW_DEFINITION_CONTEXT": 1})
    );
    let power = json!({"rated_power": {"value": 75, "unit": "kW"}});
    assert_has(
        &json!(service.list("assets")),
        json!([{"id": "SN-1", "name": "Feed pump", "properties": power}]),
    );
    assert_has(
        &json!(service.list("requests")),
        json!([{"id": "R-9", "title": "Change the seal", "status": "accepted"}]),
    );
    assert_has(
        &json!(service.list("activities")),
        json!([{"name": "Inspection", "at": "2026-01-08T00:00:00Z", "until": "2026-01-09T00:00:00Z"}]),
    );

    let marked = format!(
        "{data}#40=SECURITY_CLASSIFICATION('/IGNORE',$);#41=SECURITY_CLASSIFICATION_ASSIGNMENT(#40,(#3));"
    );
    import(&service, plcs(&marked), &[]).fails(1, "is classified `unspecified`");
    import(&service, plcs(&(marked + &classed(40, "Secret"))), &[]).text();
    assert_eq!(service.get("/v1/assets/SN-1")["security"], "secret");
}

#[test]
fn two_instances_under_one_id_stay_two_records_and_the_import_says_so() {
    let service = Service::with("", &[]);
    let file = plcs(
        "#1=PRODUCT_AS_INDIVIDUAL('001','Pump',$);\n#2=PRODUCT_AS_INDIVIDUAL('001 ','Motor',$);
#3=PRODUCT_AS_INDIVIDUAL('/IGNORE','/IGNORE',$);\n#4=PRODUCT_AS_INDIVIDUAL('/IGNORE','/IGNORE',$);
#5=PERSON('Tester',$,$,$,$);\n#6=PERSON('Tester',$,$,$,$);
#7=WORK_REQUEST('R','1',$,'Paint');\n#8=WORK_REQUEST('R','1',$,'Paint');",
    );
    let run = import(&service, &file, &[]);
    assert!(run.stderr.contains("line 8 has another asset `001`; it is kept apart as `001 (#2)`"), "{run:?}");
    assert_eq!(run.stderr.matches("kept apart").count(), 3);
    assert_eq!(["assets", "people", "requests"].map(|kind| service.list(kind).len()), [4, 2, 2]);
    assert_has(&import(&service, &file, &[]).lines()[0], json!({"accepted": 0, "refused": 0}));
}

#[test]
fn namesakes_are_two_people_each_with_their_employer() {
    let service = site_of(&stored("namesakes.stp"));
    let author =
        |id, employer| json!({"defined_by": [{"kind": "person", "id": id, "organisation": employer}]});
    assert_has(
        &json!(service.list("messages")),
        json!([author("Pat One Tester", "K1"), author("Pat Two Tester", "K2")]),
    );
    let employed = |role, employer| json!({"parties": [{"role": role, "organisation": employer}]});
    assert_has(&json!(service.list("people")), json!([employed("fitter", "K1"), employed("designer", "K2")]));
}

#[test]
fn in_the_arms_subtypes_the_cause_or_the_earlier_state_is_related() {
    let service = site_of(&stored("cause.stp"));
    assert_has(&service.get("/v1/assets/A"), json!({"likely_causes": [], "likely_effects": ["inoperable"]}));

    for (entity, links) in [
        ("AND_STATE_CAUSE_EFFECT_DEFINITION", json!([["causes", ["B", "C"], ["A"]]])),
        ("OR_STATE_CAUSE_EFFECT_DEFINITION", json!([["causes", ["B"], ["A"]], ["causes", ["C"], ["A"]]])),
        ("STATE_SYMPTOM_DEFINITION", json!([["causes", ["B", "C"], ["A"]]])),
        ("STATE_TRANSITION_DEFINITION", json!([["leads to", ["B", "C"], ["A"]]])),
        ("SEQUENCE_OF_STATE_DEFINITION", json!([["precedes", ["B", "C"], ["A"]]])),
        ("STATE_SUBSET_DEFINITION", json!([["contains", ["A"], ["B", "C"]]])),
        ("STATE_DEFINITION_RELATIONSHIP", json!([["theirs", ["A"], ["B", "C"]]])),
    ] {
        let types = "#1=STATE_DEFINITION('A',$);#2=STATE_DEFINITION('B',$);#3=STATE_DEFINITION('C',$);";
        let found =
            site_of(&plcs(&format!("{types}#4={entity}('theirs',$,(#1),(#2,#3));"))).list("relationships");
        let found = found.iter().map(|link| json!([link["name"], link["relating"], link["related"]]));
        assert_eq!(Value::from_iter(found), links, "{entity}");
    }
}

#[test]
fn a_state_of_two_assets_and_an_observation_of_a_resource_are_kept() {
    let group = site_of(&stored("group.stp"));
    let grounded = json!({"current_states": ["grounded"]});
    assert_has(&json!(group.list("assets")), json!([grounded, grounded]));
    assert_eq!(group.list("states").len(), 1);

    let about = json!([{"kind": "resource", "id": "Torque wrench", "role": "subject"}]);
    assert_has(&json!(site_of(&stored("resource.stp")).list("observations")), json!([{"about": about}]));
}

#[test]
fn a_guess_at_bytes_that_are_not_utf_8_is_said() {
    let service = Service::with("", &[]);
    let file = plcs("#1=PRODUCT_AS_INDIVIDUAL('P-7','Kühler',$);");
    assert_eq!(import(&service, &file, &[]).stderr, "");
    let run = import(&service, Vec::from_iter(file.chars().map(|letter| letter as u8)), &[]);
    let inspected = service.run(&["step", "inspect", "in.stp"]);
    for said in [&run.stderr, &inspected.stderr] {
        assert!(said.contains("read as Windows-1252 in 1 instance, first on line 7"), "{said}");
    }
    assert_has(&run.lines()[0], json!({"accepted": 0, "duplicate": 1}));
}

const TWO_PUMPS: &str = "#1=PRODUCT_AS_INDIVIDUAL('P-1','',$);#2=PRODUCT_AS_REALIZED('1',$,#1);
#3=PRODUCT_AS_INDIVIDUAL('P-2','',$);#4=PRODUCT_AS_REALIZED('1',$,#3);
#5=VIEW_DEFINITION_CONTEXT('support','in use',$);#6=PRODUCT_AS_INDIVIDUAL_VIEW('v',$,$,#5,(),#2);
#7=CALENDAR_DATE(2026,1,1);#8=CALENDAR_DATE(2026,1,9);#9=STATE_ROLE('actual',$);\n";

/// Imports the instances beside two pumps, and gives the site and what was said.
fn with_pumps(data: &str) -> (Service, String) {
    let service = Service::with("", &[]);
    let run = import(&service, plcs(&format!("{TWO_PUMPS}{data}")), &[]);
    assert_eq!(run.code, Some(0), "{run:?}");
    (service, run.stderr)
}

#[test]
fn a_record_takes_the_level_of_all_that_it_takes_content_from() {
    let request = "#10=WORK_REQUEST('R','1',$,'Fix');#11=DESCRIPTION_TEXT('Cipher');#12=DESCRIPTION_TEXT_ASSIGNMENT(#11,(#10));";
    let part = "#12=PART('CP',$,$);#10=PART_VERSION('A',$,#12);#11=PART_VERSION('B',$,#12);";
    let file = "#10=OBSERVATION('O','','Seen',(),(),$);#12=DIGITAL_FILE('keys.bin',$,$);#11=DOCUMENT_ASSIGNMENT(#12,#10,'recording');";
    for (data, classified, record) in [
        (request, 12, "requests/R"),
        (part, 12, "models/CP%2FA"),
        (file, 12, "observations/O"),
        ("", 6, "assets/P-1"),
    ] {
        let level = format!(
            "#20=SECURITY_CLASSIFICATION('secret',$);#21=SECURITY_CLASSIFICATION_ASSIGNMENT(#20,(#{classified}));"
        );
        assert_eq!(
            with_pumps(&format!("{data}{level}")).0.get(&format!("/v1/{record}"))["security"],
            "secret",
            "{record}"
        );
    }
}

#[test]
fn what_is_guessed_or_has_no_room_is_said() {
    for (data, said) in [
        (
            "#10=WORK_REQUEST('R','1',$,'Fix');#11=AFFECTED_ITEMS_ASSIGNMENT(#10,(#2,#4));",
            "line 11: a record names several assets",
        ),
        (
            "#10=WORK_REQUEST('R','1',$,'Fix');#11=WORK_REQUEST_STATUS('closed',#10);",
            "no status that Techlog knows",
        ),
        ("#10=PRODUCT_AS_REALIZED('2',$,#1);", "were read as one asset"),
        (
            "#10=OBSERVATION('O','','Seen',(),(),$);#11=DATE_OR_DATE_TIME_ASSIGNMENT(#7,'reviewed',(#10));",
            "unknown role",
        ),
        (
            "#10=OBSERVATION('O','','Seen',(),(),$);#11=OBSERVATION_ASSIGNMENT(#10,#2,'tool');#12=OBSERVATION_ASSIGNMENT(#10,#4,'failed');",
            "none as its `subject`",
        ),
        (
            "#10=STATE_OBSERVED('Paired',$);#11=STATE_ROLE('standby',$);#12=APPLIED_STATE_ASSIGNMENT(#10,#2,#9);#13=APPLIED_STATE_ASSIGNMENT(#10,#4,#11);",
            "in different roles",
        ),
        (
            "#10=STATE_DEFINITION('A',$);#11=STATE_DEFINITION('B',$);#12=STATE_CAUSE_EFFECT_DEFINITION('heat',$,(#10),(#11));#13=STATE_SYMPTOM_DEFINITION('wear',$,(#10),(#11));",
            "1 link said the same as another",
        ),
    ] {
        let stderr = with_pumps(data).1;
        assert!(stderr.contains(said), "{said}: {stderr}");
    }
}

#[test]
fn a_states_dates_are_found_under_other_roles_and_on_its_assignment() {
    for dated in [10, 11] {
        let (service, _) = with_pumps(&format!(
            "#10=STATE_OBSERVED('Down',$);#11=APPLIED_STATE_ASSIGNMENT(#10,#2,#9);
#12=DATE_OR_DATE_TIME_ASSIGNMENT(#8,'End date',(#{dated}));#13=DATE_OR_DATE_TIME_ASSIGNMENT(#7,'Start date',(#{dated}));"
        ));
        let times = json!({"since": "2026-01-01T00:00:00Z", "until": "2026-01-09T00:00:00Z"});
        assert_has(&json!(service.list("states")), json!([times]));
    }
}

#[test]
fn a_product_structure_a_first_edition_item_and_an_approval_have_their_effect() {
    let (service, _) = with_pumps(
        "#10=PRODUCT_AS_INDIVIDUAL_VIEW('v',$,$,#5,(),#4);#11=NEXT_ASSEMBLY_USAGE($,$,$,#6,#10,$,$);
#12=OBSERVATION_ITEM('','P-2','product');#13=OBSERVATION('O','','Seen',(#12),(),(),$,());
#14=MESSAGE('M-1','note',(),$,$);#15=APPROVAL_STATUS('Approved');#16=APPROVAL(#15,'',$,#7);#17=APPROVAL_ASSIGNMENT(#16,(#14),$);
#18=MESSAGE('M-2','note',(),$,$);#19=APPROVAL(#15,'',#8,$);#20=APPROVAL_ASSIGNMENT(#19,(#18),$);
#21=MESSAGE('M-3','note',(),$,$);#22=MESSAGE_RELATIONSHIP(#21,#18,'Replaces');",
    );
    assert_eq!(service.get("/v1/assets/P-2")["fitted_to"], "P-1");
    assert_eq!(service.get("/v1/observations/O")["asset"], "P-2");
    assert_has(
        &json!(service.list("messages")),
        json!([{"status": "approved"}, {"status": "draft", "approvals": []}, {"status": "replaced"}]),
    );
}

#[test]
fn another_makers_asset_of_the_same_number_is_refused_with_its_records() {
    let service = Service::with("", &[]);
    service.accept(json!({"type": "asset.register", "id": "P-1", "model": "Pump"}));
    let valve = "#10=PART('Valve',$,$);#11=PRODUCT_DESIGN_TO_INDIVIDUAL(#10,#1);
#12=OBSERVATION('O','','Stuck',(),(),$);#13=OBSERVATION_ASSIGNMENT(#12,#2,'subject');";
    import(&service, plcs(&format!("{TWO_PUMPS}{valve}")), &[])
        .fails(1, "asset `P-1` is a `Pump`, not a `Valve`");
    assert_eq!(
        (service.get("/v1/assets/P-1")["model"].clone(), service.list("observations").len()),
        (json!("Pump"), 0)
    );
}

#[test]
fn another_result_under_the_same_id_is_no_duplicate() {
    let judged = |result| {
        format!(
            "#10=CONDITION('Dry',$);#11=CONDITION_EVALUATION('',$,{result},#10);#12=IDENTIFICATION_ASSIGNMENT('E','id',$,(#11));"
        )
    };
    let (service, _) = with_pumps(&judged(".T."));
    import(&service, plcs(&judged(".F.")), &[]).fails(1, "exists with other content");
}

const FIRST_EDITION: &str = "#20=OBSERVATION_CONSEQUENCE('OC-1','Repair',#10,#21,'corrective');
#21=WORK_REQUEST('WR-1','1',$,'Change the bearing');
#22=AFFECTED_ITEMS_ASSIGNMENT(#21,(#2));
#23=WORK_REQUEST_STATUS('Accepted',#21);
#1=PRODUCT_AS_INDIVIDUAL('F-3',$,$);
#2=PRODUCT_AS_REALIZED('as built',$,#1);
#3=PRODUCT_AS_INDIVIDUAL_VIEW('v',$,$,#4,(),#2);
#4=VIEW_DEFINITION_CONTEXT('support','in use',$);
#5=ASSIGNED_PROPERTY($,'Vibration',$,#3);
#6=PROPERTY_REPRESENTATION($,#5,#7,$);
#7=PROPERTY_VALUE_REPRESENTATION($,'',$,#30,(#8));
#8=NUMERICAL_ITEM_WITH_UNIT('',#9,ANY_NUMBER_VALUE(7.5));
#9=UNIT('mm/s',.F.);
#30=NUMERICAL_REPRESENTATION_CONTEXT('','',$,$);
#10=OBSERVATION('O-1','Rough','At 40 \\X\\B0C',(#2),(),(),$,(#5));
#11=DATE_OR_DATE_TIME_ASSIGNMENT(#12,'Observed',(#10));
#12=DATE_TIME(#13,#14);
#13=CALENDAR_DATE(2026,1,5);
#14=LOCAL_TIME(23,30,$,#15);
#15=TIME_OFFSET(3,30,.BEHIND.);
#16=CONDITION('Runs rough',$);
#17=CONDITION_EVALUATION('Judged',$,.T.,#16);
#40=SKILL('Fitter',$);
#41=SKILL('Welder',$);";

#[test]
fn another_tools_first_edition_is_read_and_what_is_not_kept_is_counted() {
    let rules = "[[rule]]\nid = 'rough'\nwhen = 'vibration > 5'\nrequest = { title = 'Look at {asset}' }";
    let service = Service::with(rules, &[]);
    let run = import(&service, plcs(FIRST_EDITION), &[]);
    assert!(run.stderr.contains("lacks 2 times; 2026-01-20T00:00:00Z stands in"), "{run:?}");
    assert_eq!(run.lines()[0]["not_kept"], json!({"SKILL": 2, "VIEW_DEFINITION_CONTEXT": 1}));
    let observation = json!({
        "asset": "F-3",
        "at": "2026-01-06T03:00:00Z",
        "description": "At 40 °C",
        "values": {"vibration": {"value": 7.5, "unit": "mm/s"}},
        "consequences": [{"requests": {"id": "WR-1"}}],
    });
    assert_has(&json!(service.list("observations")), json!([observation]));
    assert_has(&json!(service.list("requests")), json!([{"asset": "F-3", "status": "accepted"}]));
    assert_has(&json!(service.list("evaluations")), json!([{"condition": "Runs rough", "result": "true"}]));

    let as_windows_saves_it = format!("\u{feff}{}", plcs(FIRST_EDITION).replace('\n', " /* */\r\n"));
    let utf16: Vec<u8> = as_windows_saves_it.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_has(&import(&service, utf16, &[]).lines()[0], json!({"accepted": 0}));
}

#[test]
fn a_files_request_is_never_taken_for_the_sites_own_of_the_same_id() {
    let service = Service::with("", &[]);
    service.accept(json!({"type": "request.raise", "asset": "P-7", "title": "Ours"}));
    import(&service, plcs(FIRST_EDITION), &[])
        .fails(1, "in.stp:8: the site has another request `WR-1`, so nothing");
    let checked = import(&service, plcs(FIRST_EDITION), &["--prefix", "depot-", "--dry-run"]).lines();
    assert_has(&checked[0], json!({"records": 6, "not_kept": {"SKILL": 2}}));
    assert_eq!(ids(&service, "assets"), ["P-7"]);
    assert_has(&json!(service.list("requests")), json!([{"status": "open", "consequences": []}]));
    import(&service, plcs(FIRST_EDITION), &["--prefix", "depot-"]).text();
    let theirs =
        json!({"status": "accepted", "asset": "F-3", "consequences": [{"observation": "depot-O-1"}]});
    assert_has(&service.get("/v1/requests/depot-WR-1"), theirs);

    import(&service, export(&full_site(), &[]), &["--prefix", "fleet-"]).text();
    assert_has(
        &service.get("/v1/requests/WR-1"),
        json!({"title": "Ours", "consequences": [], "messages": ["MSG-1"]}),
    );
}

#[test]
fn a_reading_that_comes_back_under_a_prefix_is_not_doubled() {
    let origin = full_site();
    let file = export(&origin, &[]);
    import(&origin, &file, &["--prefix", "depot-"]);
    assert!(ids(&origin, "observations").contains(&"depot-R-18".into()));
    assert_eq!(origin.list("observations?asset=P-9").len(), 1);
}

#[test]
fn a_bad_file_is_refused_whole_with_its_line() {
    let service = Service::with("", &[]);
    let after_an_asset = |data: &str| plcs(&format!("#1=PRODUCT_AS_INDIVIDUAL('P-7','',$);\n{data}"));
    for (file, said) in [
        (
            after_an_asset("").replace("AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF", "IFC4"),
            "4: the file's schema is `IFC4`",
        ),
        (
            after_an_asset("").replace("_ARM_LF", "_MIM_LF"),
            "4: the file's schema is `AP239_PRODUCT_LIFE_CYCLE_SUPPORT_MIM_LF`, and it is a MIM",
        ),
        (
            plcs("#1=APPLICATION_CONTEXT('design');")
                .replace("AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF", "SHIP"),
            "4: the file's schema is `SHIP`; only PLCS files",
        ),
        ("asset,time\nP-7,now\n".into(), "1: this is not a STEP file"),
        (after_an_asset("").replace("END-ISO-10303-21;", ""), "9: the file ends before"),
        (after_an_asset("#2=PRODUCT_AS_REALIZED('A',$,#9);"), "8: #2 refers to #9, which is not in the file"),
        (after_an_asset("#2=CLASSIFICATION_ASSIGNMENT(#1,(#9),$);"), "8: #2 refers to #9"),
        (after_an_asset("#1=SKILL('',$);"), "8: #1 is defined twice"),
        (after_an_asset("#2=CALENDAR_DATE(2026,2,30);"), "8: #2: this CALENDAR_DATE does not exist"),
        (after_an_asset("#2=WORK_REQUEST('WR-1');"), "8: #2: WORK_REQUEST has 1 attributes here, and 4"),
        (
            after_an_asset(&format!("#2=A{};", "(".repeat(100_000))),
            "8: lists are nested over the limit of 64",
        ),
        (after_an_asset(&format!("#2=A('{}');", "a".repeat(9 << 20))), "8: this instance is over the limit"),
    ] {
        import(&service, file, &[]).fails(1, &format!("in.stp:{said}"));
    }
    assert!(service.list("assets").is_empty());
}
