//! The linear program, against cases worked out on paper.

use dumbnet_ctrl::paths::no_tolls;
use dumbnet_ctrl::traffic::Splits;

use crate::{add_host, view_of};

/// The worst utilisation, and the shares from the first site to the second, largest first.
fn solve(links: &[(u64, u64, u32)], sites: &[u64], hose: u32) -> (f64, Vec<f64>) {
    let mut view = view_of(links.iter().copied());
    let hosts: Vec<_> =
        sites.iter().zip(1..).map(|(&site, number)| add_host(&mut view, number, &[site], hose)).collect();
    let splits = Splits::solve(&view, no_tolls).unwrap();
    let round = |value: f64| (value * 1000.0).round() / 1000.0;
    let mut shares: Vec<f64> = splits
        .between(hosts[0].attachments[0], hosts[1].attachments[0])
        .iter()
        .map(|(_, share)| round(*share))
        .collect();
    shares.sort_by(|a, b| b.total_cmp(a));
    (round(splits.worst_utilisation), shares)
}

#[test]
fn parallel_links_share_by_capacity() {
    // A hose of 11 over links of 10 and 1 fills both exactly.
    assert_eq!(solve(&[(1, 2, 10), (1, 2, 1)], &[1, 2], 11), (1.0, vec![0.909, 0.091]));
}

#[test]
fn a_leaf_spine_fabric_splits_evenly() {
    // Whatever a leaf sends crosses its two uplinks, so half on each is the best there is.
    let links: Vec<_> = (3..6).flat_map(|leaf| [(1, leaf, 10), (2, leaf, 10)]).collect();
    assert_eq!(solve(&links, &[3, 4, 5], 10), (0.5, vec![0.5, 0.5]));
}

#[test]
fn a_triangle_sends_a_third_the_long_way() {
    // With a share x sent directly, the link from a to b carries x when a sends to b, and 2(1 - x)
    // when a sends to c and c to b. The two are equal at x = 2/3.
    assert_eq!(solve(&[(1, 2, 10), (2, 3, 10), (3, 1, 10)], &[1, 2, 3], 10), (0.667, vec![0.667, 0.333]));
}

#[test]
fn a_fabric_past_the_limit_is_refused() {
    let mut view = view_of((0..30).map(|switch| (switch, switch + 1, 10)));
    (0..30).for_each(|switch| drop(add_host(&mut view, switch + 1, &[switch.into()], 10)));
    assert!(Splits::solve(&view, no_tolls).is_none());
}
