use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use stepwell_config::streams::{KafkaAccess, KafkaStart, Properties, split_arguments};

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn quoted_arguments_come_back_as_they_were(arguments in prop::collection::vec("[a-zö $'\\\\;*]{0,6}", 0..5)) {
        let written: String = arguments.iter().map(|each| format!(" \"{each}\"\n")).collect();
        prop_assert_eq!(split_arguments(&format!("{written}\"")), None);
        prop_assert_eq!(split_arguments(&written), Some(arguments));
    }

    #[test]
    fn specific_offsets_are_read_as_flink_writes_them(offsets in prop::collection::btree_map(0..999usize, 0..1u64 << 63, 1..5), noise in "[a-z,;é-]{1,3}") {
        let written: Vec<_> = offsets.iter().map(|(partition, offset)| format!("partition:{partition}, offset:{offset}")).collect();
        let read = |text: String| {
            let given = [("scan.startup.mode", "specific-offsets".into()), ("scan.startup.specific-offsets", text)];
            KafkaStart::read(&given.map(|(name, value)| (name.to_owned(), value)).into()).ok()
        };
        prop_assert_eq!(read(format!("partition:{noise}{}", written[0])), None);
        prop_assert_eq!(read(written.join(" ; ")), Some(KafkaStart::Offsets(offsets)));
    }

    #[test]
    fn a_list_of_brokers_holds_only_hosts_and_ports(written in "([a-z1.]{0,4}[:@/' ]{0,2}[0-9]{0,6},? ?){1,3}") {
        if let Ok(access) = KafkaAccess::read(&Properties::from([("bootstrap.servers".into(), written)])) {
            prop_assert!(!access.servers.contains(['@', '/', '\'', ' ']) && access.servers.split(',').all(|each| each.contains(':')));
        }
    }
}
