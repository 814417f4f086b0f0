//! Gathering all addresses of a name. Some clusters, such as PowerScale with SmartConnect, answer
//! each query with another node.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use crate::data::Failure;
use crate::data::units::printable;

const QUERY_PATIENCE: Duration = Duration::from_secs(5);
const GATHERING_PATIENCE: Duration = Duration::from_secs(10);
/// Gathering ends after this many answers without news, for each different answer so far. A name
/// that picks its node at random then hides one in less than 1% of the runs.
const QUIET_ANSWERS: usize = 8;
const MAX_ADDRESSES: usize = 1024;

type Answer = Result<Vec<SocketAddr>, String>;

/// The addresses of `host`, with port 0, in the order in which the resolver first gave them.
pub fn resolve(host: &str) -> Result<Vec<SocketAddr>, Failure> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![(address, 0).into()]);
    }
    let began = Instant::now();
    let has_time = || began.elapsed() < GATHERING_PATIENCE;
    gather(host, std::iter::from_fn(|| has_time().then(|| query(host))))
}

fn query(host: &str) -> Answer {
    // The resolver has no timeout of its own that could be set, so it runs on a thread.
    let (answer, answered) = mpsc::channel();
    let name = host.to_owned();
    std::thread::spawn(move || answer.send((name.as_str(), 0).to_socket_addrs()));
    match answered.recv_timeout(QUERY_PATIENCE) {
        Ok(Ok(addresses)) if addresses.len() > 0 => Ok(addresses.collect()),
        Ok(Ok(_)) => Err("it has no address".into()),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("the name service does not answer".into()),
    }
}

/// `answers` ends when there is no time for more.
fn gather(host: &str, answers: impl Iterator<Item = Answer>) -> Result<Vec<SocketAddr>, Failure> {
    let host = printable(host.as_bytes());
    let (mut found, mut with_news, mut quiet, mut failed) = (Vec::new(), 0, 0, 0);
    for answer in answers {
        let known = found.len();
        match answer {
            Ok(addresses) => addresses.into_iter().for_each(|address| {
                if !found.contains(&address) {
                    found.push(address);
                }
            }),
            Err(reason) if found.is_empty() => {
                let cause = format!("cannot find the host {host}: {reason}");
                return Err(Failure::new(cause, "Check its spelling, or give its address."));
            }
            Err(_) if failed == QUIET_ANSWERS => break,
            Err(_) => {
                failed += 1;
                continue;
            }
        }
        (with_news, quiet) =
            if found.len() > known { (with_news + 1, 0) } else { (with_news, quiet + 1) };
        if quiet >= QUIET_ANSWERS * with_news {
            return Ok(found);
        }
        if found.len() > MAX_ADDRESSES {
            break;
        }
    }
    // A slow name service will do if it went round in a circle, or always said the same.
    if quiet >= with_news.max(1) {
        return Ok(found);
    }
    Err(Failure::new(
        format!("cannot tell whether {host} has more addresses than the {} found", found.len()),
        "List the server's addresses in the target, as in a,b,c:/export.",
    ))
}

/// Says which addresses get load, where the target does not show that.
pub fn notice(hosts: &[String], addresses: &[SocketAddr]) -> Option<String> {
    (addresses.len() > hosts.len()).then(|| {
        let list: Vec<String> = addresses.iter().map(|address| address.ip().to_string()).collect();
        format!(
            "{} stands for {} addresses, which share the load: {}; to load fewer, name them in \
             the target",
            printable(hosts.join(",").as_bytes()),
            list.len(),
            list.join(", ")
        )
    })
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    fn node(number: u32) -> SocketAddr {
        (std::net::Ipv4Addr::from_bits(0x7f00_0001 + number), 0).into()
    }

    fn gathered(numbers: impl Iterator<Item = u32>) -> Result<Vec<SocketAddr>, Failure> {
        gather("filer", numbers.map(|number| Ok(vec![node(number)])))
    }

    #[test]
    fn a_name_that_gives_one_node_at_a_time_yields_them_all() {
        for nodes in [1, 2, 4, 64] {
            assert_eq!(gathered((0..nodes).cycle()), Ok((0..nodes).map(node).collect()));
            let mut random = rand_xoshiro::SplitMix64::seed_from_u64(1);
            let picks = std::iter::repeat_with(|| random.random_range(0..nodes));
            assert_eq!(gathered(picks).unwrap().len(), nodes as usize);
        }
    }

    #[test]
    fn a_steady_name_is_asked_only_a_few_times_and_a_lost_answer_is_no_matter() {
        let all: Vec<_> = (0..50).map(node).collect();
        let mut queries = 0;
        let answers = std::iter::repeat_with(|| {
            queries += 1;
            if queries == 2 { Err("lost".into()) } else { Ok(all.clone()) }
        });
        assert_eq!((gather("filer", answers), queries), (Ok(all), 10));
    }

    #[test]
    fn a_list_that_may_be_incomplete_is_refused() {
        let then_silent =
            [Ok(vec![node(0)])].into_iter().chain(std::iter::repeat(Err("lost".into())));
        for outcome in [gathered(0..3), gathered(0..), gather("filer", then_silent)] {
            assert!(outcome.unwrap_err().to_string().contains("a,b,c:/export"));
        }
        assert_eq!(gathered([0, 1, 0, 1].into_iter()).unwrap().len(), 2);
        let unknown = gather("filer", std::iter::repeat(Err("no such name".into())));
        assert!(unknown.unwrap_err().to_string().contains("no such name"));
    }

    #[test]
    fn the_addresses_are_named_unless_the_target_lists_them() {
        let text = notice(&["filer".into()], &[node(0), node(1)]).unwrap();
        assert!(text.contains("2 addresses") && text.contains("127.0.0.1, 127.0.0.2"), "{text}");
        assert_eq!(notice(&["a".into(), "b".into()], &[node(0), node(1)]), None);
    }
}
