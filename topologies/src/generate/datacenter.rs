//! The regular fabrics of the papers. Switches are numbered from the top tier down, and a switch's
//! first ports lead up.

use super::Fabric;
use crate::Error;

/// The DumbNet paper's testbed. Its 27 hosts do not divide by 5, so the first two leaves have six.
pub(super) fn testbed(fabric: &mut Fabric) -> Result<(), Error> {
    leaf_spine(fabric, 2, 5, |leaf| if leaf < 2 { 6 } else { 5 })
}

pub(super) fn leaf_spine(
    fabric: &mut Fabric,
    spines: usize,
    leaves: usize,
    hosts_on_leaf: impl Fn(usize) -> usize,
) -> Result<(), Error> {
    let spines = fabric.tier("spine", spines)?;
    let leaves = fabric.tier("leaf", leaves)?;
    fabric.link_all(&leaves, &spines)?;
    leaves.iter().enumerate().try_for_each(|(index, &leaf)| fabric.hosts_on(leaf, hosts_on_leaf(index)))
}

/// `k` pods of `k`-port switches, with k³/4 hosts.
pub(super) fn fat_tree(fabric: &mut Fabric, k: usize) -> Result<(), Error> {
    let half = half_of("k", k)?;
    three_tiers(fabric, ["core", "aggregation", "edge"], k, half, half)
}

/// Facebook's fabric as the KeySet paper has it: 4 spine planes and `m` pods, with a host on each rack.
pub(super) fn facebook(fabric: &mut Fabric, m: usize) -> Result<(), Error> {
    half_of("m", m)?;
    three_tiers(fabric, ["spine", "fabric", "rack"], m, 4, 1)
}

/// A Clos network in which each pod has one middle switch for each plane of top switches. A middle
/// switch has as many ports as there are pods: half lead up and half down.
fn three_tiers(
    fabric: &mut Fabric,
    roles: [&str; 3],
    pods: usize,
    planes: usize,
    hosts_each: usize,
) -> Result<(), Error> {
    let half = pods / 2;
    let top = fabric.tier(roles[0], planes * half)?;
    let middle = fabric.tier(roles[1], pods * planes)?;
    let bottom = fabric.tier(roles[2], pods * half)?;
    for (middle, bottom) in middle.chunks(planes).zip(bottom.chunks(half)) {
        for (&switch, plane) in middle.iter().zip(top.chunks(half)) {
            fabric.link_all(&[switch], plane)?;
        }
        fabric.link_all(bottom, middle)?;
    }
    bottom.iter().try_for_each(|&switch| fabric.hosts_on(switch, hosts_each))
}

fn half_of(name: &str, ports: usize) -> Result<usize, Error> {
    if ports % 2 == 1 {
        return Err(Error::new(format!("`{name}` must be even: half of a switch's ports lead up"))
            .help(format!("use {} or {}", ports - 1, ports + 1)));
    }
    Ok(ports / 2)
}

/// A mesh without wrap-around. Each switch has a host on port 1.
pub(super) fn cube(fabric: &mut Fabric, [x, y, z]: [usize; 3]) -> Result<(), Error> {
    let mut switches = Vec::new();
    for index in 0..x.saturating_mul(y).saturating_mul(z) {
        let place = [index / z / y, index / z % y, index % z];
        let switch = fabric.switch()?;
        fabric.draft.nodes[switch].label = Some(place.map(|at| (at + 1).to_string()).join(","));
        fabric.hosts_on(switch, 1)?;
        for (at, stride) in place.into_iter().zip([y * z, z, 1]) {
            if at > 0 {
                fabric.link(switches[index - stride], switch)?;
            }
        }
        switches.push(switch);
    }
    Ok(())
}
