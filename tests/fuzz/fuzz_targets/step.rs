//! Any bytes are either instances that can be written and read back the same, or an error that can be
//! shown. Whatever parses as PLCS also gives its commands.
#![no_main]

use libfuzzer_sys::fuzz_target;
use techlog_domain::Time;
use techlog_step::p21::{Instance, StepReader, StepWriter};
use techlog_step::{Error, Import, Options};

const START: &[u8] = b"ISO-10303-21;HEADER;FILE_SCHEMA(('AP239_PRODUCT_LIFE_CYCLE_SUPPORT_ARM_LF'));ENDSEC;DATA;";

fn import(file: &[u8]) -> Result<(), Error> {
    let security_levels = ["unclassified", "restricted", "confidential", "secret"].map(Into::into).into();
    let import = Import::read(file, Options { security_levels, prefix: "p-".into(), now: Time::MAX })?;
    let mut created = 0;
    import.run::<Error>(&mut |step| {
        assert!(step.command["type"].is_string());
        created += u64::from(step.creates.is_some());
        Ok(())
    })?;
    assert_eq!(created, import.records());
    Ok(())
}

fn check(file: &[u8]) -> Result<(), Error> {
    let mut reader = StepReader::open(file)?;
    let instances: Vec<Instance> = reader.by_ref().collect::<Result<_, _>>()?;
    let (mut written, entities) = (Vec::new(), instances.iter().flat_map(|instance| &instance.entities));
    let mut writer = StepWriter::start(&mut written, &reader.header);
    entities.clone().for_each(|entity| writer.instance(1, &entity.name, &entity.params));
    writer.finish().unwrap();
    let again = StepReader::open(&written[..]).unwrap().flat_map(|instance| instance.unwrap().entities);
    assert!(again.eq(entities.cloned()));
    import(file)
}

fuzz_target!(|bytes: &[u8]| {
    // Few mutations keep a header whole, so the same bytes are also tried as a data section.
    for file in [bytes, &[START, bytes, b"ENDSEC;END-ISO-10303-21;"].concat()] {
        if let Err(error) = check(file) {
            let message = error.kind.to_string();
            assert!(message.len() < 2_000 && !message.contains(char::is_control));
        }
    }
});
