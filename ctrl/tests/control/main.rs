//! The control plane's algorithms, on views built by hand and at random.

#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod oblivious;
mod parts;
mod paths;

use dumbnet_ctrl::View;
use dumbnet_stack::wire::fabric::{Attachment, Change, End, Host, Identity, Link, Network};
use dumbnet_stack::wire::{Mac, Port, SwitchId};

fn next_end(view: &View, switch: u64, skip: usize) -> End {
    let switch = SwitchId::new(switch).unwrap();
    Port::up_to(250)
        .map(|port| End { switch, port })
        .filter(|&end| view.cable(end).is_none())
        .nth(skip)
        .unwrap()
}

/// A view with links of (switch, switch, kbit/s).
fn view_of(links: impl IntoIterator<Item = (u64, u64, u32)>) -> View {
    let mut view = View::default();
    for (a, b, speed) in links {
        let ends = [next_end(&view, a, 0), next_end(&view, b, usize::from(a == b))];
        view.apply(&Change::LinkUp(Link { ends, speeds_kbps: [speed; 2] }));
    }
    view
}

/// Adds a host with a cable to each of `switches`.
fn add_host(view: &mut View, number: u8, switches: &[u64], speed_kbps: u32) -> Host {
    let identity = Identity {
        mac: Mac([2, 0, 0, 0, 0, number]),
        ip: [10, 0, 0, number].into(),
        network: Network::DEFAULT,
    };
    for (&switch, port) in switches.iter().zip(Port::up_to(250)) {
        view.apply(&Change::HostUp(identity, Attachment { port, at: next_end(view, switch, 0), speed_kbps }));
    }
    view.host(identity.mac).unwrap()
}
