//! What a host's cache takes when it knows all of a large data centre.

use dumbnet_ctrl::View;
use dumbnet_stack::wire::Port;
use dumbnet_stack::wire::fabric::{Attachment, Change};

use crate::fat_tree::{end, identity, link, switch};

const SWITCHES: u32 = 2000;
const HOSTS_EACH: u32 = 50;
/// The 14 ports that hosts leave free on each switch of 64 make this many links for each.
const LINKS_EACH: u32 = 7;

fn resident_bytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kib = status.split("RssAnon:").nth(1).and_then(|rest| rest.split_whitespace().next()).unwrap();
    kib.parse::<f64>().unwrap() * 1024.0
}

pub(crate) fn report() {
    let (before, mut view) = (resident_bytes(), View::default());
    for number in 0..SWITCHES {
        view.apply(&Change::Switch(switch(number)));
    }
    for number in 0..SWITCHES {
        for index in 0..LINKS_EACH {
            let far = end((number + (1 << index)) % SWITCHES, HOSTS_EACH + LINKS_EACH + index);
            view.apply(&Change::LinkUp(link([end(number, HOSTS_EACH + index), far])));
        }
        for index in 0..HOSTS_EACH {
            let attachment = Attachment { port: Port::FIRST, at: end(number, index), speed_kbps: 0 };
            view.apply(&Change::HostUp(identity(number * HOSTS_EACH + index), attachment));
        }
    }
    let megabytes = (resident_bytes() - before) / 1e6;
    let (switches, links, hosts) = (view.switches().count(), view.links().count(), view.hosts().len());
    println!(
        "TopoCache of {switches} switches, {links} links and {hosts} hosts: {megabytes:.2} MB resident\n"
    );
}
