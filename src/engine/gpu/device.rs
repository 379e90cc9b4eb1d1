//! The adapter, compiling shaders for it, and moving data to it and back.

use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use wgpu::{BindGroup, BindGroupLayout, Buffer, BufferUsages, CommandEncoder, ComputePipeline};

use crate::engine::DeviceWork;

/// The end of each error that says what is too much for the device.
pub(super) const BEYOND_LIMITS: &str = ", which is beyond the device's limits";

/// The storage buffers of a shader.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bindings {
    pub buffers: u32,
    /// So many of them, from the first on, are only read.
    pub read_only: u32,
}

/// A compiled shader: a pipeline for each of its entry points.
#[derive(Debug)]
pub(super) struct CompiledShader {
    layout: BindGroupLayout,
    pub pipelines: Vec<ComputePipeline>,
}

#[derive(Debug)]
pub(crate) struct Gpu {
    name: String,
    software: bool,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The shaders of `lockstep`, which serve every net.
    pub(super) hold_shader: OnceLock<CompiledShader>,
    pub(super) race_shader: OnceLock<CompiledShader>,
    /// The first error that the driver has reported. After one, the device is not trusted again.
    first_error: Arc<OnceLock<String>>,
}

impl Gpu {
    /// The process's device. Opening one and compiling its shaders takes long, so it is kept.
    pub fn shared() -> Result<Arc<Self>, String> {
        static SHARED: Mutex<Option<Arc<Gpu>>> = Mutex::new(None);
        let mut shared = SHARED.lock();
        match shared.as_ref().filter(|gpu| gpu.check().is_ok()) {
            Some(gpu) => Ok(Arc::clone(gpu)),
            None => Ok(Arc::clone(shared.insert(Arc::new(Self::open()?)))),
        }
    }

    pub(super) fn open() -> Result<Self, String> {
        let instance =
            wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let options = wgpu::RequestAdapterOptions {
            power_preference: wgpu::PowerPreference::HighPerformance,
            ..Default::default()
        };
        let adapter = pollster::block_on(instance.request_adapter(&options)).map_err(
            |_| "no graphics adapter was found; it needs a driver for Vulkan, Metal or DirectX 12",
        )?;
        let info = adapter.get_info();
        let name = format!("{} ({})", info.name, info.backend);
        let wanted =
            wgpu::DeviceDescriptor { required_limits: adapter.limits(), ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.request_device(&wanted))
            .map_err(|error| format!("the adapter {name} cannot be opened: {error}"))?;
        let first_error = Arc::<OnceLock<String>>::default();
        let (errors, losses) = (Arc::clone(&first_error), Arc::clone(&first_error));
        device.on_uncaptured_error(Arc::new(move |error| {
            drop(errors.set(format!("has failed: {error}")))
        }));
        device.set_device_lost_callback(move |reason, message| {
            drop(losses.set(format!("was lost ({reason:?}) {message}").trim_end().into()));
        });
        let software = info.device_type == wgpu::DeviceType::Cpu;
        Ok(Self {
            name,
            software,
            device,
            queue,
            hold_shader: OnceLock::new(),
            race_shader: OnceLock::new(),
            first_error,
        })
    }

    pub(super) fn check(&self) -> Result<(), String> {
        self.first_error
            .get()
            .map_or(Ok(()), |first_error| Err(format!("the device {} {first_error}", self.name)))
    }

    pub(super) fn compile(
        &self,
        source: &str,
        Bindings { buffers, read_only }: Bindings,
        entries: &[&str],
    ) -> CompiledShader {
        let entry = |binding| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: binding < read_only },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let device = &self.device;
        let bindings = Vec::from_iter((0..buffers).map(entry));
        let layout = device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
            label: None,
            entries: &bindings,
        });
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let module =
            device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let layouts = device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
            bind_group_layouts: &[Some(&layout)],
            ..Default::default()
        });
        let compile = |&name: &&str| {
            device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(name),
                layout: Some(&layouts),
                module: &module,
                entry_point: Some(name),
                compilation_options: Default::default(),
                cache: None,
            })
        };
        CompiledShader { pipelines: entries.iter().map(compile).collect(), layout }
    }

    pub(super) fn bind(&self, shader: &CompiledShader, buffers: &[Buffer]) -> BindGroup {
        let entry = |(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: Buffer::as_entire_binding(buffer),
        };
        let entries = Vec::from_iter((0..).zip(buffers).map(entry));
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &shader.layout,
            entries: &entries,
        })
    }

    /// The record of a run that has done no work yet.
    pub(super) fn work(&self, exact: bool) -> DeviceWork {
        DeviceWork {
            adapter: self.name.clone(),
            software: self.software,
            exact,
            ..DeviceWork::default()
        }
    }

    /// A buffer of zeros for the shaders. `what` names it in the error.
    pub(super) fn storage(&self, what: &str, bytes: usize) -> Result<Buffer, String> {
        let limits = self.device.limits();
        let most = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        if bytes as u64 > most {
            let (needed, most) = (bytes.div_ceil(1 << 20), most >> 20);
            return Err(format!(
                "the net is too large for {}: its {what} take {needed} MiB, and a buffer may have {most}",
                self.name
            ));
        }
        Ok(self.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC))
    }

    /// A staging buffer, through which the host can read.
    pub(super) fn staging(&self, bytes: usize) -> Buffer {
        self.buffer(bytes, BufferUsages::MAP_READ)
    }

    fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        // Every array has one element at least.
        let (size, usage) = (bytes.max(64) as u64, usage | BufferUsages::COPY_DST);
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    pub(super) fn encoder(&self) -> CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    /// Submits the commands, waits for them, and then fills `into` from `source` at an offset.
    pub(super) fn submit_and_read(
        &self,
        mut commands: CommandEncoder,
        source: &Buffer,
        offset: u64,
        staging: &Buffer,
        into: &mut [u8],
    ) -> Result<(), String> {
        let size = (into.len() as u64).max(4);
        commands.copy_buffer_to_buffer(source, offset, staging, 0, size);
        self.queue.submit([commands.finish()]);
        self.check()?;
        let (sender, mapped) = std::sync::mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, ..size, move |outcome| drop(sender.send(outcome)));
        // Another thread's poll may be the one that maps it, so the answer is waited for.
        let polled = self.device.poll(wgpu::PollType::wait_indefinitely()).is_ok();
        let view = (polled && mapped.recv().is_ok_and(|x| x.is_ok()))
            .then(|| staging.get_mapped_range(..size).ok());
        self.check()?;
        into.copy_from_slice(
            &view.flatten().ok_or(format!("the device {} was lost", self.name))?[..into.len()],
        );
        staging.unmap();
        Ok(())
    }
}
