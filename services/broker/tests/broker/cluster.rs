//! Three nodes on loopback, from the very file that operators get.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use techlog_broker::{Access, Link, LinkOptions};

use crate::fixture::*;
use crate::producers::reads_out_in_every_way;
use crate::steering::holds_against_steering;

fn node(index: usize, route_ports: [u16; 3]) -> Command {
    let mut command =
        server_command(&Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy/nats/cluster.conf"));
    command.env("NATS_NAME", format!("node{index}")).env("NATS_STORE", "store");
    command.env("NATS_LISTEN", "\"127.0.0.1:-1\"");
    command.env("NATS_MQTT_LISTEN", "\"127.0.0.1:-1\"");
    command.env("NATS_CLUSTER_LISTEN", format!("127.0.0.1:{}", route_ports[index]));
    for (number, port) in (1..).zip(route_ports) {
        command.env(format!("NATS_ROUTE_{number}"), format!("nats://route:pass@127.0.0.1:{port}"));
    }
    for role in ["NATS_ROUTE", "TECHLOG_LOG", "TECHLOG_SERVICE", "TECHLOG_PRODUCER"] {
        command.env(format!("{role}_PASSWORD"), "pass");
    }
    command
}

#[tokio::test]
async fn three_replicas_survive_the_loss_of_the_leader() {
    let route_ports = [(); 3]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|free| free.local_addr().unwrap().port());
    assert!(node(0, route_ports).arg("-t").output().unwrap().status.success());
    let mut nodes = Vec::from(
        [0, 1, 2].map(|index| Outside::spawn(node(index, route_ports), tempfile::tempdir().unwrap())),
    );
    let urls = futures::future::join_all(nodes.iter().map(Outside::url)).await;
    let login = |user: &str| urls.iter().map(|url| url.replace("//", &format!("//{user}:pass@"))).collect();
    let access = Access { servers: login("techlog"), log_servers: login("techlog-log"), ..Access::default() };
    let options = LinkOptions { replicas: 3, ..LinkOptions::default() };
    let (link, _rival) =
        tokio::try_join!(Link::open(&access, "main", options), Link::open(&access, "main", options)).unwrap();
    for stream in [&link.log, &link.inbox, &link.out, &link.rejected, &link.kv.stream] {
        assert_eq!(stream.cached_info().config.num_replicas, 3);
    }

    Link::open(&access, "grown", LinkOptions::default()).await.unwrap();
    let grown = Link::open(&access, "grown", options).await.unwrap();
    until(async || grown.log.get_info().await.is_ok_and(|info| info.config.num_replicas == 3)).await;

    let producer = async_nats::ConnectOptions::with_user_and_password("producer".into(), "pass".into());
    let producer = producer.connect(&urls[0]).await.unwrap();
    reads_out_in_every_way(&link, &producer).await;
    holds_against_steering(&link, &producer).await;

    let leader = link.log.get_info().await.unwrap().cluster.unwrap().leader.unwrap();
    nodes.remove(leader.strip_prefix("node").unwrap().parse().unwrap());
    until(async || {
        let sent = link.jetstream.publish(link.log_subject(), "later".into()).await.unwrap();
        sent.await.is_ok()
    })
    .await;
    assert_eq!(link.log.get_raw_message(1).await.unwrap().payload, "commit");
}
