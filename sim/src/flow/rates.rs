//! Max-min fair rates, by DevoFlow's Algorithm 1.
//!
//! The port that can give each of its open flows the least is their bottleneck. They get that much,
//! which leaves more for the rest at their other ports, and so on. The paper sorts all ports in each
//! round. A port's share only ever grows, so here a heap does, with a stale key put back when it is met.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// The ports that a flow leaves by, each with the share of the flow that does: 1, unless it is sprayed.
pub(super) type Crossings = Vec<(usize, f64)>;

/// Rounding leaves about this much of a sum of shares that should be zero.
const CRUMB: f64 = 1e-9;

#[derive(Clone, Debug, Default)]
struct Port {
    spare: f64,
    /// The flows that have no rate yet, each counted by its share.
    open: f64,
    flows: Vec<usize>,
}

impl Port {
    /// The rate that each open flow could have. Floats that are not negative sort as their bits do.
    fn key(&self) -> u64 {
        (self.spare.max(0.0) / self.open).to_bits()
    }
}

/// The ports of a fabric. It keeps its buffers from one sharing to the next.
#[derive(Debug)]
pub(super) struct Ports {
    capacities: Vec<f64>,
    ports: Vec<Port>,
    in_use: Vec<usize>,
}

impl Ports {
    pub(super) fn new(capacities: Vec<f64>) -> Ports {
        Ports { ports: vec![Port::default(); capacities.len()], capacities, in_use: Vec::new() }
    }

    /// The rate of each flow, in the unit of the capacities.
    pub(super) fn share(&mut self, flows: &[&Crossings]) -> Vec<f64> {
        self.load(flows);
        let mut rates = vec![None; flows.len()];
        let mut tightest: BinaryHeap<_> =
            self.in_use.iter().map(|&port| Reverse((self.ports[port].key(), port))).collect();
        while let Some(Reverse((key, port))) = tightest.pop() {
            if self.ports[port].open < CRUMB {
                continue;
            } else if self.ports[port].key() > key {
                tightest.push(Reverse((self.ports[port].key(), port)));
                continue;
            }
            let (rate, members) = (f64::from_bits(key), std::mem::take(&mut self.ports[port].flows));
            for &flow in &members {
                if rates[flow].is_none() {
                    rates[flow] = Some(rate);
                    for &(crossed, share) in flows[flow] {
                        self.ports[crossed].spare -= rate * share;
                        self.ports[crossed].open -= share;
                    }
                }
            }
            self.ports[port].flows = members;
        }
        rates.into_iter().map(Option::unwrap_or_default).collect()
    }

    /// Whether the last sharing left nothing of `port`.
    pub(super) fn is_full(&self, port: usize) -> bool {
        !self.ports[port].flows.is_empty() && self.ports[port].spare <= self.capacities[port] * CRUMB
    }

    fn load(&mut self, flows: &[&Crossings]) {
        self.in_use.drain(..).for_each(|port| self.ports[port].flows.clear());
        for (flow, crossings) in flows.iter().enumerate() {
            for &(index, share) in *crossings {
                let port = &mut self.ports[index];
                if port.flows.is_empty() {
                    (port.spare, port.open) = (self.capacities[index], 0.0);
                    self.in_use.push(index);
                }
                port.flows.push(flow);
                port.open += share;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn rates(capacities: &[f64], flows: &[Crossings]) -> Vec<f64> {
        Ports::new(capacities.to_vec()).share(&flows.iter().collect::<Vec<_>>())
    }

    #[test]
    fn what_one_bottleneck_leaves_goes_to_the_others() {
        let flows = [vec![(0, 1.0), (1, 1.0)], vec![(0, 1.0)], vec![(1, 1.0)], vec![(1, 1.0), (2, 1.0)]];
        assert_eq!(rates(&[10.0, 9.0, 1.0], &flows), [4.0, 6.0, 4.0, 1.0]);
    }

    #[test]
    fn a_sprayed_flow_is_held_by_the_port_that_fills_first() {
        assert_eq!(rates(&[3.0, 10.0], &[vec![(0, 0.5), (1, 0.5)], vec![(1, 1.0)]]), [6.0, 7.0]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        /// The definition: no port is overfull, and each flow has a full port at which none is faster.
        #[test]
        fn rates_are_max_min_fair(
            capacities in prop::collection::vec(1.0..1e10, 8),
            flows in prop::collection::vec(prop::collection::vec((0..8usize, 0.01..=1.0), 1..5), 1..30),
        ) {
            let rates = rates(&capacities, &flows);
            let at = |port| flows.iter().zip(&rates).flat_map(move |(flow, &rate)| {
                flow.iter().filter(move |(crossed, _)| *crossed == port).map(move |&(_, share)| (rate, share))
            });
            let load = |port| at(port).map(|(rate, share)| rate * share).sum::<f64>() / capacities[port];
            prop_assert!((0..8).all(|port| load(port) < 1.000_001));
            for (flow, &rate) in flows.iter().zip(&rates) {
                let holds = |port| load(port) > 0.999_999 && at(port).all(|(other, _)| other <= rate * 1.000_001);
                prop_assert!(flow.iter().any(|&(port, _)| holds(port)));
            }
        }
    }
}
